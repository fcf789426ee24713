from concurrent.futures import ThreadPoolExecutor

import highspy
import pyomo.environ as pyo
import pytest

from pyomo_lbp import check_point, compare
from pyomo_lbp.examples import e3
from pyomo_lbp.plots import plot_polyhedron
from testbed.models.generators import random_program
from tests.problems import solve, transformed


def own_run_works(threads):
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("threads", threads)
    highs.minimize(highs.addVariable(lb=1))
    return highs.getModelStatus() == highspy.HighsModelStatus.kOptimal


def solved():
    solve(m := e3())
    return m


USES = {
    "lbp_local": solved,
    "lbp_global": lambda: solve(e3(), "lbp_global", backend="appsi_highs"),
    "lbp_bigm": lambda: solve(e3(), "lbp_bigm"),
    "lbp.bigm": lambda: transformed("bigm", e3()),
    "proved": lambda: list(transformed("bigm", e3(), big_m=5).lbp.proved.values()),
    "check_point": lambda: check_point(solved()),
    "compare": lambda: compare(e3()),
    "plot": lambda: plot_polyhedron(e3()),
}


@pytest.mark.parametrize("use", USES)
def test_the_users_next_run_may_have_any_number_of_threads(use):
    def after_use():
        assert own_run_works(2)
        USES[use]()
        return own_run_works(3)

    with ThreadPoolExecutor(1) as fresh_thread:
        assert fresh_thread.submit(after_use).result()


def test_the_threads_of_an_executor_are_left_free_too():
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(own_run_works, 2).result()
        solve(random_program(40, seed=0), start="relaxation", starts=8, executor=pool)
        assert pool.submit(own_run_works, 3).result()


def test_a_solve_in_a_callback_leaves_the_users_run_its_scheduler():
    def run_with_callback():
        highs, values = highspy.Highs(), []
        highs.silent()
        highs.setOptionValue("presolve", "off")
        highs.cbMipImprovingSolution.subscribe(
            lambda _: values.append(pyo.value(solved().game.leader.objective))
        )
        x, y = highs.addIntegral(ub=10), highs.addIntegral(ub=10)
        highs.addConstr(3 * x + 5 * y <= 14.5)
        highs.maximize(4 * x + 7 * y)
        return highs.getObjectiveValue(), set(values)

    with ThreadPoolExecutor(1) as fresh_thread:
        assert fresh_thread.submit(run_with_callback).result() == (19, {2})
