"""Models and calls that are refused, each with the remedies that its message names.

A case spoils a model, and returns the words of each remedy with a function that applies it. That function
may return `Instead`, where the remedy is another call.
"""

import math
import pickle
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import matplotlib.pyplot as plt
import pyomo.environ as pyo
from pyomo import dae, gdp, mpec, network
from pyomo.contrib import piecewise

from pyomo_lbp import BilevelBlock, DecisionOf, DualOf, TrilevelBlock, check_point, read_mibs, write_mibs
from pyomo_lbp.plots import plot_polyhedron
from tests.problems import best, solve, status, transformed
from tests.reformulations.products import test_identities as revenues
from tests.trilevel_problems import zeng_zhao


class Instead(NamedTuple):
    use: Callable


class Case(NamedTuple):
    model: Callable
    spoil: Callable
    use: Callable


CASES = {}


def proved(m, solver="lbp_global", **options):
    results = solve(m, solver, **options)
    assert status(results) in ("optimal", "locallyOptimal"), results.solver.message
    return results


def using(*arguments, **options):
    return lambda m: proved(m, *arguments, **options)


def by_big_m(m):
    assert solve(m, "lbp_bigm").bilevel.leader_objective is not None


def written(m):
    with tempfile.TemporaryDirectory() as folder:
        write_mibs(m, Path(folder) / "m.mps")


def drawn(m):
    plt.close(plot_polyhedron(m).figure)


def by_scip(m):
    for name in ("kkt", "penalty", "bigm"):
        transformed(name, m, **({"big_m": 100} if name == "bigm" else {}))
    m = transformed("sos1", m)
    for var in m.component_data_objects(pyo.Var):
        var.bounds = (-1e3 if var.lb is None else var.lb, 1e3 if var.ub is None else var.ub)
    best(m, "scip_direct")


ELSEWHERE = {"lbp.kkt, lbp.sos1, lbp.penalty and lbp.bigm keep such a term": lambda: Instead(by_scip)}


def by_kkt_conditions(m):
    for name in ("kkt", "sos1", "penalty"):
        assert len(transformed(name, m, assume_convex=True).lbp.stationarity)


SMOOTH = {"lbp.sos1 and lbp.penalty take it with assume_convex=True": lambda: Instead(by_kkt_conditions)}


def small():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 2))
    m.game = BilevelBlock()
    f = m.game.follower
    f.y = pyo.Var(bounds=(0, 5))
    f.demand = pyo.Constraint(expr=f.y >= m.x)
    f.cost = pyo.Objective(expr=f.y)
    m.profit = pyo.Objective(expr=m.x + f.y, sense=pyo.maximize)
    return m, f


def whole():
    """Both levels decide integers, and the follower's would not be whole in its LP."""
    m, f = small()
    m.x.domain = f.y.domain = pyo.Integers
    f.demand.set_value(2 * f.y >= 3 * m.x)
    return m, f


def three():
    m = zeng_zhao()
    return m, m.game.follower


def refused(model=small, use=proved):
    def register(spoil):
        CASES[spoil.__name__] = Case(model, spoil, use)

    return register


def put(block, **components):
    for name, component in components.items():
        block.del_component(name)
        block.add_component(name, component)


def rows(block, name, *relations):
    put(block, **{name: pyo.Constraint(range(len(relations)), rule=lambda _, k: relations[k])})


def domain(kind, *variables):
    def change():
        for var in variables:
            var.domain = kind

    return change


def bounded(var, lower=0, upper=5):
    return lambda: [var.setlb(lower), var.setub(upper)]


def apply(m, *names):
    return lambda: [pyo.TransformationFactory(name).apply_to(m) for name in names]


# The structure of the model


@refused(use=lambda m: proved(m.abstract))
def abstract_model(m, f):
    abstract = pyo.AbstractModel()
    abstract.inner = pyo.Block(rule=lambda _: small()[0])
    vars(m)["abstract"] = abstract
    return {"Call create_instance()": lambda: Instead(lambda _: proved(abstract.create_instance()))}


@refused(use=lambda m: proved("model.mps"))
def no_model(m, f):
    return {"Expected a Pyomo model": lambda: Instead(proved)}


@refused()
def no_follower(m, f):
    m.game.deactivate()

    def declare():
        m.other = BilevelBlock(follower_vars=[f.y])
        m.other.follower.cost = pyo.Objective(expr=f.y)

    return {"Declare one": declare, "use an ordinary solver": lambda: Instead(best)}


@refused()
def transformed_model(m, f):
    original = m.clone()
    pyo.TransformationFactory("lbp.bigm").apply_to(m, big_m=10)
    return {
        "Give it to an ordinary solver": lambda: Instead(best),
        "create_using()": lambda: Instead(lambda _: [transformed("sos1", original), proved(original)]),
    }


def second_follower(block, y=None):
    block.other = BilevelBlock(follower_vars=None if y is None else [y])
    follower = block.other.follower
    follower.v = pyo.Var(bounds=(0, 1))
    follower.cost = pyo.Objective(expr=follower.v)
    return follower


@refused()
def nested_blocks(m, f):
    second_follower(f)
    return {
        "Declare followers side by side": lambda: [f.del_component("other"), second_follower(m)],
        "use a TrilevelBlock": lambda: Instead(lambda _: proved(zeng_zhao())),
    }


@refused()
def claimed_twice(m, f):
    second_follower(m, f.y)
    return {"Give each variable to one follower": lambda: [m.del_component("other"), second_follower(m)]}


def handing_over(given):
    def spoil(m, f):
        m.price, m.p = DualOf(f.demand), pyo.Param(initialize=1)
        m.z = pyo.Var(bounds=(0, 1))

        def declare(variables):
            put(m, other=BilevelBlock(follower_vars=variables))
            m.other.follower.cost = pyo.Objective(expr=m.z)

        declare([m.z, given(m)])
        return declare

    return spoil


@refused()
def param_handed_over(m, f):
    declare = handing_over(lambda m: m.p)(m, f)
    return {"List Vars only": lambda: declare([m.z])}


@refused()
def dual_handed_over(m, f):
    declare = handing_over(lambda m: m.price)(m, f)
    return {"Leave it out": lambda: declare([m.z])}


@refused()
def foreign_variable_handed_over(m, f):
    vars(m)["foreign"] = small()[0]
    declare = handing_over(lambda m: m.foreign.x)(m, f)
    return {"through block.model()": lambda: declare(lambda block: [block.model().z])}


@refused(use=lambda m: pickle.loads(pickle.dumps(m)).other[0].handed_over())
def member_added_after_pickling(m, f):
    m.other = BilevelBlock(pyo.NonNegativeIntegers, follower_vars=lambda _, i: [m.x])
    return {"Add it before": lambda: m.other[0]}


@refused()
def sos_suffix(m, f):
    m.sosno = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.sosno[m.x] = 1
    return {"Deactivate it": m.sosno.deactivate, "rewrite the sets": lambda: m.del_component("sosno")}


@refused()
def followers_sos_constraint(m, f):
    f.one = pyo.SOSConstraint(rule=lambda _: [m.x, f.y], sos=1)
    m.on = pyo.Var(within=pyo.Binary)
    linear = (m.x <= 2 * m.on, f.y <= 5 - 5 * m.on)
    return {"Rewrite it as linear constraints": lambda: [f.one.deactivate(), rows(m, "linear", *linear)]}


def with_disjunction(m, block, var):
    block.either = gdp.Disjunction(expr=[[var <= 0.5], [var >= 1]])
    return {"gdp.bigm": apply(m, "gdp.bigm"), "gdp.hull": apply(m, "gdp.hull")}


@refused()
def disjunction_without_a_bound(m, f):
    m.z = pyo.Var(within=pyo.NonNegativeReals)
    with_disjunction(m, m, m.z)
    return {"Give it an upper bound": bounded(m.z)}


@refused()
def disjunct_outside_the_model(m, f):
    vars(m)["outside"] = outside = pyo.ConcreteModel()
    outside.low, m.high = gdp.Disjunct(), gdp.Disjunct()
    m.either = gdp.Disjunction(expr=[outside.low, m.high])
    return {"Declare it in one": lambda: m.add_component("inside", vars(m).pop("outside"))}


@refused()
def piecewise_function(m, f):
    m.curve = piecewise.PiecewiseLinearFunction(points=[0, 1, 2], function=lambda x: x**2)
    m.profit.expr -= m.curve(m.x)
    return {"contrib.piecewise.inner_repn_gdp": apply(m, "contrib.piecewise.inner_repn_gdp")}


@refused()
def objective_in_a_disjunct(m, f):
    with_disjunction(m, m, m.x)
    first = m.either.disjuncts[0]
    first.goal = pyo.Objective(expr=m.x)
    return {"Declare it outside": first.goal.deactivate}


@refused()
def disjunction_that_pyomo_refuses(m, f):
    m.count, m.a = pyo.Var(within=pyo.Integers), pyo.BooleanVar([0, 1])
    m.rule = pyo.LogicalConstraint(expr=pyo.atleast(m.count, m.a[0], m.a[1]))
    return {
        "Mend that": lambda: m.rule.set_value(pyo.atleast(1, m.a[0], m.a[1])),
        "linear rows with binaries": m.rule.deactivate,
    }


@refused(whole)
def followers_disjunction(m, f):
    return with_disjunction(m, f, f.y)


@refused(whole)
def followers_disjuncts(m, f):
    f.low, f.high = gdp.Disjunct(), gdp.Disjunct()
    f.low.row, f.high.row = pyo.Constraint(expr=f.y <= 0.5), pyo.Constraint(expr=f.y >= 1)
    f.either = gdp.Disjunction(expr=[f.low, f.high])
    return {"gdp.bigm": apply(m, "gdp.bigm"), "gdp.hull": apply(m, "gdp.hull")}


@refused()
def complementarity(m, f):
    m.pair = mpec.Complementarity(expr=mpec.complements(m.x >= 0, 5 - f.y >= 0))
    return {"mpec.simple_disjunction and then gdp.bigm": apply(m, "mpec.simple_disjunction", "gdp.bigm")}


@refused(whole)
def followers_logic(m, f):
    f.a, f.b = pyo.BooleanVar(), pyo.BooleanVar()
    f.rule = pyo.LogicalConstraint(expr=f.a.implies(f.b))
    return {
        "logical_to_disjunctive and then gdp.bigm": apply(m, "contrib.logical_to_disjunctive", "gdp.bigm")
    }


@refused()
def arc(m, f):
    m.z = pyo.Var()
    m.out, m.into = network.Port(initialize={"v": m.x}), network.Port(initialize={"v": m.z})
    m.arc = network.Arc(source=m.out, destination=m.into)
    return {"network.expand_arcs": apply(m, "network.expand_arcs")}


@refused()
def derivative(m, f):
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.level = pyo.Var(m.t, bounds=(0, 1))
    m.rate = dae.DerivativeVar(m.level)
    return {name: apply(m, name) for name in ("dae.finite_difference", "dae.collocation")}


@refused()
def borrowed_row(m, f):
    m.cap = pyo.Constraint(expr=f.y <= 4)
    f.cap = pyo.Reference(m.cap)
    return {"Declare it in the follower block": lambda: [rows(f, "cap", f.y <= 4), m.cap.deactivate()]}


@refused()
def stray_ties(m, f):
    m.ties = "pessimistic"
    return {
        "Set it on 'game'": lambda: setattr(m.game, "ties", "pessimistic"),
        "on its follower": lambda: setattr(f, "ties", "pessimistic"),
    }


@refused()
def no_followers_objective(m, f):
    f.cost.deactivate()
    return {"a constant will do": lambda: put(f, cost=pyo.Objective(expr=0))}


@refused()
def no_leaders_objective(m, f):
    m.profit.deactivate()
    return {"a constant will do": lambda: put(m, profit=pyo.Objective(expr=0))}


@refused()
def two_objectives(m, f):
    m.second = pyo.Objective(expr=m.x)
    return {
        "Deactivate all but one": m.second.deactivate,
        "add them up": lambda: [m.profit.set_value(m.profit.expr - m.x), m.del_component("second")],
    }


# Numbers


@refused()
def odd_domain(m, f):
    m.x.domain = pyo.RangeSet(0, 2, 2)
    return {"Use Reals": domain(pyo.Reals, m.x), "Integers": domain(pyo.Integers, m.x)}


def with_param(m, value, relation):
    m.p = pyo.Param(mutable=True, within=pyo.Any, initialize=1)
    m.row = pyo.Constraint(expr=relation(m.p))
    m.p.set_value(value)
    return lambda: m.p.set_value(1)


@refused()
def nan_coefficient(m, f):
    return {"Make its data finite": with_param(m, math.nan, lambda p: p * m.x + f.y <= 9)}


@refused()
def param_without_value(m, f):
    return {"Give it one": with_param(m, pyo.Param.NoValue, lambda p: p * m.x + f.y <= 9)}


@refused()
def division_by_zero(m, f):
    return {"Check the data": with_param(m, 0, lambda p: m.x / p + f.y <= 9)}


@refused()
def nan_side(m, f):
    repair = with_param(m, math.nan, lambda p: (0, m.x + f.y, p))
    return {"Give it a finite value": repair, "None for no bound": lambda: m.row.set_value((0, m.x, None))}


@refused()
def huge_lower_bound(m, f):
    m.x.bounds = (1e30, None)
    return {"Use finite numbers": bounded(m.x), "None for no bound": lambda: m.x.setlb(None)}


@refused()
def fixed_at_nothing(m, f):
    m.x.fix()
    return {"Fix it at a finite value": lambda: m.x.fix(1)}


# Nonlinear terms


def without_cube(m, row):
    m.p = pyo.Param(initialize=1)
    return {
        "Fix a variable in it": lambda: m.x.fix(1),
        "make one a Param": lambda: row.set_value(m.p**3 + m.game.follower.y <= 9),
        "write it as linear rows": lambda: row.set_value(4 * m.x + m.game.follower.y <= 9),
    }


@refused()
def leaders_cube(m, f):
    m.row = pyo.Constraint(expr=m.x**3 + f.y <= 9)
    return without_cube(m, m.row) | ELSEWHERE


@refused(whole)
def leaders_cube_over_integers(m, f):
    m.row = pyo.Constraint(expr=m.x**3 + f.y <= 9)
    return without_cube(m, m.row)


@refused()
def cubes_at_both_levels(m, f):
    m.profit.expr += m.x**3
    f.row = pyo.Constraint(expr=m.x**3 + f.y <= 9)
    return {"'game.follower.row' has the nonlinear term x**3. ": lambda: m.x.fix(1)} | SMOOTH


@refused()
def concave_follower(m, f):
    f.w = pyo.Var(bounds=(0, 5))
    f.defined = pyo.Constraint(expr=f.w == 2 * f.y)
    f.cost.set_value(f.w * f.y)

    def to_the_leader():
        m.w = pyo.Var(within=pyo.Binary)
        f.cost.set_value(m.w * f.y)

    def in_pieces():
        m.x.domain, f.on = pyo.Integers, pyo.Var(within=pyo.Binary)
        f.cost.set_value(f.w)
        rows(f, "defined", f.w >= f.y - 5 * f.on, f.w >= 1 + f.y / 2 - 5 * (1 - f.on))

    return {
        "Check the signs": lambda: f.cost.set_value(f.w**2 + f.y**2),
        "make that an Expression": lambda: [f.defined.deactivate(), f.cost.set_value(2 * f.y * f.y)],
        "give a factor to the leader": to_the_leader,
        "linear pieces that binaries": in_pieces,
    }


@refused()
def square_in_a_followers_row(m, f):
    f.named = pyo.Var(bounds=(0, 25))
    f.row = pyo.Constraint(expr=f.named == f.y**2)
    return {
        "its tangents": lambda: rows(f, "row", *(f.named >= 2 * a * f.y - a**2 for a in range(3))),
        "move the term to the objective": lambda: [f.row.deactivate(), f.cost.set_value(f.y**2)],
        "make that cost an Expression": lambda: [
            put(f, named=pyo.Expression(expr=f.y**2)),
            f.row.deactivate(),
            f.cost.set_value(f.named),
        ],
    } | SMOOTH


@refused()
def leaders_product_in_a_followers_row(m, f):
    f.demand.set_value(f.y >= m.x**2)

    def stand_in():
        m.z = pyo.Var(bounds=(0, 4))
        m.defined = pyo.Constraint(expr=m.z == m.x**2)
        f.demand.set_value(f.y >= m.z)
        return Instead(by_scip)

    return {"Put a new leader variable in its place": stand_in, "lbp.sos1": stand_in}


@refused(whole)
def leaders_product_in_an_integer_followers_row(m, f):
    f.demand.set_value(f.y >= m.x**2)
    return {"Fix a factor": lambda: m.x.fix(1), "make it a Param": lambda: f.demand.set_value(f.y >= 1)}


@refused()
def price_in_a_followers_row(m, f):
    f.paid = pyo.Var(bounds=(0, 3))
    f.row = pyo.Constraint(expr=f.paid == m.x * f.y)
    f.cost.expr += f.paid
    return {
        "Make 'x' an integer": domain(pyo.Integers, m.x),
        "or a Param": lambda: f.row.set_value(f.paid == 1.5 * f.y),
        "make that cost an Expression": lambda: [f.row.deactivate(), f.cost.set_value(f.y + m.x * f.y)],
    } | SMOOTH


@refused(whole, by_kkt_conditions)
def smooth_integer_follower(m, f):
    return {
        "Relax": domain(pyo.Reals, f.y),
        "fix its integers": lambda: [f.y.fix(1), put(f, w=pyo.Var()), f.cost.set_value(f.w**2)],
    }


@refused(use=by_kkt_conditions)
def follower_with_a_kink(m, f):
    f.cost.set_value(abs(f.y - 1))

    def in_pieces():
        f.distance = pyo.Var()
        rows(f, "pieces", f.distance >= f.y - 1, f.distance >= 1 - f.y)
        f.cost.set_value(f.distance)

    return {"a row for each of its pieces": in_pieces}


@refused(use=check_point)
def point_without_a_derivative(m, f):
    f.cost.set_value(-pyo.log(f.y))
    m.x.value = f.y.value = 0
    return {"a value at which it has both": lambda: f.y.set_value(1)} | SMOOTH


@refused(use=lambda m: transformed("sos1", m))
def factor_without_bounds(m, f):
    m.on, f.spare = pyo.Var(within=pyo.Binary), pyo.Var()
    f.row = pyo.Constraint(expr=m.on * f.spare + f.spare >= f.y)
    f.cost.expr += f.spare
    return {"a lower and an upper bound": bounded(f.spare)}


@refused()
def nonconvex_leader(m, f):
    m.profit.expr += m.x**2
    return {
        "Check the signs": lambda: m.profit.set_value(f.y - m.x**2),
        "fix a factor": lambda: m.x.fix(1),
    } | ELSEWHERE


@refused()
def square_in_a_leaders_row(m, f):
    m.row = pyo.Constraint(expr=m.x**2 <= 1)
    return {
        "Move the term there": lambda: [m.row.deactivate(), m.profit.set_value(f.y - m.x**2)],
        "linear pieces": lambda: rows(m, "row", 2 * m.x - 1 <= 1),
    } | ELSEWHERE


@refused(whole)
def square_over_integers(m, f):
    m.z = pyo.Var(bounds=(0, 1))
    m.profit.expr -= m.z**2
    return {
        "Make it continuous": domain(pyo.Reals, f.y),
        "linear pieces": lambda: m.profit.set_value(f.y - 2 * m.z + 1),
    }


@refused(whole)
def continuous_product_over_integers(m, f):
    m.p, f.w = pyo.Var(bounds=(0, 3)), pyo.Var(bounds=(1, 3))
    f.both = pyo.Constraint(expr=f.w + f.y >= 2.5)
    f.cost.expr += m.p * f.w
    return {"Make 'p' one": domain(pyo.Integers, m.p), "or a Param": lambda: f.cost.set_value(f.y + 2 * f.w)}


@refused(whole)
def wide_link_beside_a_price(m, f):
    m.p, m.digit = pyo.Var(bounds=(0, 3)), pyo.Var([0, 1], within=pyo.Binary)
    f.cost.expr += m.p * f.y

    def in_binaries():
        f.demand.set_value(2 * f.y >= 3 * sum(m.digit.values()))

    return {"a sum of binaries": in_binaries, "fix it": lambda: m.x.fix(1)}


@refused(revenues.roads)
def leaders_row_on_whole_flows(m, f):
    f.flow.domain = pyo.NonNegativeIntegers
    f.spill = pyo.Var(bounds=(0, 3))
    f.narrow.set_value(f.flow[0] - f.spill <= 4)
    m.fee = pyo.Var(bounds=(0, 3))
    f.cost.expr += m.fee * f.spill
    m.revenue.expr += m.fee * f.spill
    m.cap = pyo.Constraint(expr=2 * f.flow[1] <= 11)
    return {
        "Drop that row": m.cap.deactivate,
        "make the variables continuous": domain(pyo.NonNegativeReals, f.flow),
        "a bounded integer": domain(pyo.Integers, m.fee),
    }


@refused(whole)
def endless_link(m, f):
    m.x.setlb(None)
    return {"Give it both": bounded(m.x, 0, 2)}


@refused(whole)
def integer_in_a_quadratic_follower(m, f):
    f.w = pyo.Var(bounds=(0, 2))
    f.cost.expr += (f.w - 1) ** 2

    def to_the_leader():
        m.y = pyo.Var(within=pyo.Integers, bounds=(0, 5))
        f.cost.set_value((f.w - 1) ** 2)
        f.demand.set_value(m.y + f.w >= m.x)
        m.profit.set_value(m.x + m.y)

    def in_pieces():
        f.piece = pyo.Var([0, 1], bounds=(0, 1))
        f.cost.set_value(f.y - f.piece[0] + f.piece[1])

    return {
        "Make it continuous": domain(pyo.Reals, f.y),
        "give it to the leader": to_the_leader,
        "a variable for each piece": in_pieces,
    }


# Revenues


@refused(revenues.roads)
def unequal_shares(m, f):
    whole_revenue = m.revenue.expr
    revenues.unequal_shares(m, f)
    return {"at one share": lambda: m.revenue.set_value(0.5 * whole_revenue)} | ELSEWHERE


@refused(revenues.roads)
def unpaid_product(m, f):
    earned = m.revenue.expr
    revenues.unpaid(m, f)
    return {
        "Put that product in its objective": lambda: f.cost.set_value(f.cost.expr + m.toll[0] * f.flow[2]),
        "a bounded integer": domain(pyo.Integers, m.toll[0]),
        "or a Param": lambda: m.revenue.set_value(earned + 2 * f.flow[2]),
    } | ELSEWHERE


@refused(revenues.roads)
def price_and_capacity(m, f):
    revenues.also_a_capacity(m, f)

    def pay_the_dual():
        m.rent = DualOf(f.narrow)
        m.revenue.expr -= m.rent * f.flow[0]

    return {"Fix 'width'": lambda: m.width.fix(4), "that row's own dual": pay_the_dual} | ELSEWHERE


@refused(revenues.roads)
def two_decisions_multiplied(m, f):
    m.z = pyo.Var(bounds=(0, 1))
    m.row = pyo.Constraint(expr=m.z * m.toll[0] <= 9)
    return {
        "Fix a factor": lambda: m.z.fix(1),
        "make it a Param": lambda: m.row.set_value(m.toll[0] <= 9),
    } | ELSEWHERE


def market_case(name, spoil, remedy):
    def case(m, f):
        earned = m.revenue.expr
        spoil(m, f)
        return {
            words: lambda repair=repair: repair(m, f, earned) for words, repair in remedy.items()
        } | ELSEWHERE

    CASES[name] = Case(revenues.market, case, proved)


def as_at_first(m, f, earned):
    m.revenue.set_value(earned)


def with_all_payments(m, f, earned):
    paid = (m.north[t] * (f.g[0, t] + f.g[1, t] - f.flow[t]) for t in (0, 1))
    m.revenue.set_value(sum(paid))


def with_the_southern_unit(m, f, earned):
    m.revenue.set_value(sum(m.south[t] * f.g[2, t] for t in (0, 1)))


def with_both_ends(m, f, earned):
    m.revenue.expr += m.south[0] * f.flow[0]


market_case(
    "other_bus",
    revenues.other_bus,
    {"Use a variable of that row": with_the_southern_unit, "the dual of a row that holds": as_at_first},
)
market_case("uneven_hours", revenues.by_hour, {"Give one weight": as_at_first})
market_case(
    "one_end_of_a_line", revenues.one_end_of_a_line, {"Count that dual times the term": with_both_ends}
)
market_case("emission_cap", revenues.emission_cap, {"Count that payment too": with_all_payments})


# Decided Params


def with_decision(m, f):
    m.need = pyo.Param(mutable=True, initialize=1)
    f.demand.set_value(f.y >= m.need)
    m.chosen = DecisionOf(m.need, bounds=(0, 2))


@refused(use=lambda m: DecisionOf(m.need))
def decision_of_a_constant(m, f):
    m.need = pyo.Param(initialize=1)
    return {"mutable=True": lambda: put(m, need=pyo.Param(mutable=True))}


@refused()
def param_decided_twice(m, f):
    with_decision(m, f)
    m.again = DecisionOf(m.need)
    return {"Delete one": lambda: m.del_component("again")}


@refused()
def decision_bounded_by_its_param(m, f):
    with_decision(m, f)
    m.chosen.setub(2 * m.need)
    return {"Give that bound as a number": lambda: m.chosen.setub(2)}


@refused()
def decision_in_a_deactivated_block(m, f):
    m.need, m.spare = pyo.Param(mutable=True, initialize=1), pyo.Block()
    m.spare.chosen = DecisionOf(m.need, bounds=(0, 2))
    f.demand.set_value(f.y >= m.spare.chosen)
    m.spare.deactivate()
    return {"Declare it in one": m.spare.activate}


@refused()
def decision_handed_over(m, f):
    with_decision(m, f)
    declare = handing_over(lambda m: m.chosen)(m, f)
    return {"Leave it out": lambda: declare([m.z])}


@refused()
def dual_of_two_decided_sides(m, f):
    with_decision(m, f)
    f.demand.set_value((m.need, f.y, 2 * m.need))
    m.price = DualOf(f.demand, bounds=(0, 3))

    def apart():
        rows(f, "demand", f.y >= m.need, f.y <= 2 * m.need)
        put(m, price=DualOf(f.demand, bounds=(0, 3)))

    return {"Write a row for each side": apart}


# Duals


@refused(use=lambda m: DualOf(m.x))
def dual_of_a_variable(m, f):
    return {"takes a follower's Constraint": lambda: Instead(lambda _: DualOf(f.demand))}


@refused()
def dual_of_a_leaders_row(m, f):
    m.row = pyo.Constraint(expr=m.x <= 1)
    m.price = DualOf(m.row)
    return {"Only a follower's rows have duals": lambda: put(m, price=DualOf(f.demand))}


@refused()
def integer_dual(m, f):
    m.price = DualOf(f.demand)
    m.price.domain = pyo.Integers
    return {"a continuous domain": domain(pyo.Reals, m.price)}


@refused()
def scaled_dual(m, f):
    m.price = DualOf(f.demand)
    original = m.clone()
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[f.demand] = 10
    apply(m, "core.scale_model")()
    return {"Solve the model as it was": lambda: Instead(lambda _: proved(original))}


@refused()
def dual_in_a_followers_row(m, f):
    m.price = DualOf(f.demand)
    f.cap = pyo.Constraint(expr=f.y <= 3 + m.price)

    def tied():
        m.z = pyo.Var(bounds=(0, 5))
        m.tie = pyo.Constraint(expr=m.z == m.price)
        f.cap.set_value(f.y <= 3 + m.z)

    return {"tie it to the dual in a leader row": tied}


@refused(whole)
def dual_of_an_integer_follower(m, f):
    m.price = DualOf(f.demand)
    return {
        "Do without them": lambda: m.del_component("price"),
        "fix": lambda: f.y.fix(3),
        "relax the integers": domain(pyo.Reals, f.y),
    }


@refused(whole, lambda m: proved(m).bilevel.multipliers)
def multipliers_of_an_integer_follower(m, f):
    return {"relax the integers": domain(pyo.Reals, f.y)}


# What one solver or tool does not take


def optimistic(m):
    return {"Use ties='optimistic'": lambda: setattr(m.game, "ties", "optimistic")}


@refused()
def pessimistic_prices(m, f):
    m.game.ties = "pessimistic"
    f.cost.expr += m.x * f.y
    return optimistic(m)


@refused(use=using("lbp_local"))
def pessimistic_descent(m, f):
    m.game.ties = "pessimistic"
    return {"Use lbp_global": lambda: Instead(proved)}


@refused(whole, by_big_m)
def big_m_over_integers(m, f):
    return {
        "Use lbp_global": lambda: Instead(proved),
        "lbp_local": lambda: Instead(using("lbp_local")),
        "make it continuous": domain(pyo.Reals, f.y),
    }


@refused(whole, by_big_m)
def big_m_over_integers_with_an_endless_link(m, f):
    m.x.setlb(None)
    return {
        "Give it both": lambda: m.x.setlb(0) or Instead(proved),
        "Or make it continuous": domain(pyo.Reals, f.y),
    }


@refused(revenues.roads, lambda m: transformed("duality", m))
def strong_duality_with_prices(m, f):
    return {"Use lbp.kkt, lbp.sos1, lbp.penalty or lbp.bigm": lambda: Instead(by_scip)}


@refused(use=using("lbp_local", start="current"))
def start_without_values(m, f):
    return {"Set one": lambda: m.x.set_value(1), "choose another start": lambda: Instead(using("lbp_local"))}


@refused(use=using(solutions=2))
def runners_up_without_integers(m, f):
    return {"Leave solutions= out": lambda: Instead(proved), "a few whole steps": domain(pyo.Integers, m.x)}


@refused(whole, lambda m: proved(m, solutions=2).bilevel.load(0, pyo.ConcreteModel()))
def loading_onto_another_model(m, f):
    def onto(other):
        return lambda: Instead(lambda m: proved(m, solutions=2).bilevel.load(0, other))

    return {"the model that was solved": onto(m), "or a clone": onto(m.clone())}


@refused(use=using(method="cuts"))
def method_that_does_not_suit(m, f):
    return {"Leave method= out": lambda: Instead(proved), "'branch'": lambda: Instead(using(method="branch"))}


@refused(use=using(backend="no_such_solver"))
def absent_backend(m, f):
    return {"leave backend= out": lambda: Instead(proved)}


@refused(use=check_point)
def check_without_values(m, f):
    return {"Solve the model": lambda: proved(m), "set it": lambda: [m.x.set_value(1), f.y.set_value(1)]}


@refused(use=lambda m: transformed("sos1", m).lbp.get_multiplier(m.game.follower.y))
def multiplier_with_two_sides(m, f):
    return {"pass side=": lambda: Instead(lambda m: transformed("sos1", m).lbp.get_multiplier(f.y, "lb"))}


@refused(use=lambda m: transformed("sos1", m).lbp.get_source(m.x))
def source_of_no_multiplier(m, f):
    lbp = transformed("sos1", m).lbp
    return {"is no multiplier": lambda: Instead(lambda _: lbp.get_source(lbp.get_multiplier(f.demand)))}


@refused(use=written)
def writing_crossed_sides(m, f):
    m.least = pyo.Param(mutable=True, initialize=2)
    m.row = pyo.Constraint(expr=(m.least, m.x, 1))
    return {"as two constraints": lambda: rows(m, "row", m.x >= 2, m.x <= 1)}


@refused(use=written)
def writing_a_huge_constant(m, f):
    m.profit.expr += 1e30
    return {"Leave it out": lambda: m.profit.set_value(m.x + f.y)}


@refused(use=written)
def writing_a_huge_coefficient(m, f):
    m.row = pyo.Constraint(expr=1e25 * m.x <= 1e19)
    return {"Rescale it": lambda: m.row.set_value(1e6 * m.x <= 1)}


@refused(revenues.roads, written)
def writing_products(m, f):
    def as_a_milp(m):
        with tempfile.TemporaryDirectory() as folder:
            transformed("bigm", m, big_m=100).write(str(Path(folder) / "m.mps"))

    return {"Apply lbp.bigm": lambda: Instead(as_a_milp)}


@refused(use=written)
def writing_pessimistic_ties(m, f):
    m.game.ties = "pessimistic"

    def and_back(m):
        m.game.ties = "optimistic"
        with tempfile.TemporaryDirectory() as folder:
            proved(read_mibs(write_mibs(m, Path(folder) / "m.mps")[0], ties="pessimistic"))

    return {"give ties= to read_mibs": lambda: Instead(and_back)}


@refused(use=drawn)
def drawing_four_variables(m, f):
    m.z = pyo.Var([0, 1], bounds=(0, 1))
    m.profit.expr += m.z[0] + m.z[1]
    return {"Fix the others": lambda: m.z.fix(0)}


@refused(use=drawn)
def drawing_an_integer(m, f):
    m.z = pyo.Var(within=pyo.Binary)
    m.profit.expr += m.z
    return {"Fix": lambda: m.z.fix(0), "relax it": domain(pyo.UnitInterval, m.z)}


@refused(use=drawn)
def drawing_many_rows(m, f):
    rows(m, "many", *(m.x + k * f.y <= 100 * k for k in range(1, 200)))
    return {"Deactivate some": m.many.deactivate}


@refused(use=drawn)
def drawing_nothing(m, f):
    m.row = pyo.Constraint(expr=m.x >= 3)
    return {"No point satisfies the rows": m.row.deactivate}


# Three levels


@refused(use=lambda m: TrilevelBlock([1, 2]))
def indexed_three_levels(m, f):
    return {"index the components in it": lambda: Instead(lambda _: proved(zeng_zhao()))}


@refused(three, using("lbp_local"))
def three_levels_elsewhere(m, f):
    def one_plan():
        m.game.leader.open.fix(1)
        m.game.leader.size.fix(300)
        return Instead(proved)

    return {"only the solver lbp_global": lambda: Instead(proved), "fix the leader's variables": one_plan}


@refused(three, using(solutions=2))
def runners_up_of_three_levels(m, f):
    def cut_off():
        first, opened = proved(m).bilevel.leader_objective, m.game.leader.open.values()
        rows(m, "other", sum(1 - var if var.value > 0.5 else var for var in opened) >= 1)
        assert proved(m).bilevel.leader_objective > first
        return Instead(proved)

    return {"cuts the best plan off": cut_off}


@refused(three)
def no_followers_objective_of_three(m, f):
    shipping = f.cost.expr
    f.del_component("cost")
    return {
        "the leader's terms in the follower's variables": lambda: put(f, cost=pyo.Objective(expr=shipping))
    }


@refused(three)
def no_leaders_objective_of_three(m, f):
    m.del_component("cost")
    own = sum(m.game.leader.size.values())
    return {"plus the follower's objective": lambda: put(m, cost=pyo.Objective(expr=own + f.cost.expr))}


@refused(three)
def adversarys_objective(m, f):
    m.game.adversary.gain = pyo.Objective(expr=m.game.adversary.rise[0])
    return {"Deactivate it": m.game.adversary.gain.deactivate}


@refused(three)
def second_block(m, f):
    other = second_follower(m)

    def merged():
        m.other.deactivate()
        f.v = pyo.Var(bounds=other.v.bounds)
        f.cost.expr += f.v
        m.cost.expr += f.v

    return {"Merge the two": merged}


@refused(use=lambda m: proved(m.three))
def owned_by_adversary_and_follower(m, f):
    def declare(adversary_vars):
        put(m, three=pyo.Block())
        b = m.three
        b.u, b.y = pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(0, 1))
        b.game = TrilevelBlock(adversary_vars=adversary_vars(b), follower_vars=[b.y])
        b.game.follower.row = pyo.Constraint(expr=b.y >= b.u)
        b.game.follower.cost, b.cost = pyo.Objective(expr=b.y), pyo.Objective(expr=b.y)

    declare(lambda b: [b.u, b.y])
    return {"Give it to one": lambda: declare(lambda b: [b.u])}


@refused(three)
def dual_of_three(m, f):
    m.price = DualOf(f.demand)

    def by_suffix():
        m.del_component("price")
        m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        proved(m)
        assert m.dual[f.demand[0]] != 0

    return {"Delete it": lambda: m.del_component("price"), "A Suffix named 'dual'": by_suffix}


@refused(three)
def continuous_plan_beside_blocking_and_integer_recourse(m, f):
    leader, adversary = m.game.leader, m.game.adversary
    f.hired = pyo.Var(within=pyo.Binary)
    f.row = pyo.Constraint(expr=f.ship[0, 0] <= 500 * f.hired)
    adversary.guarded = pyo.Constraint(expr=adversary.rise[0] + leader.open[0] <= 1)

    def in_binaries():
        leader.size.fix(0)
        leader.built.deactivate()
        for site, row in f.supply.items():
            row.set_value(sum(f.ship[site, :]) <= 800 * leader.open[site])

    def in_the_followers_rows():
        adversary.guarded.deactivate()
        f.demand[0].set_value(sum(f.ship[:, 0]) >= 206 + 40 * adversary.rise[0] * (1 - leader.open[0]))

    return {
        "Spell it in binaries": in_binaries,
        "fix it": lambda: leader.size.fix(300),
        "act in the follower's rows": in_the_followers_rows,
    }


@refused(three)
def product_within_a_level(m, f):
    opened = m.game.leader.open
    m.row = pyo.Constraint(expr=opened[0] * opened[1] <= 0)
    return {
        "linear rows": lambda: m.row.set_value(opened[0] + opened[1] <= 1),
        "fix a factor": lambda: opened[0].fix(1),
    }


@refused(three)
def leaders_row_on_the_recourse(m, f):
    m.shipping = pyo.Var()
    m.row = pyo.Constraint(expr=f.ship[0, 0] <= 250)
    return {
        "Move the row to the follower": lambda: [m.row.deactivate(), rows(f, "row", f.ship[0, 0] <= 250)],
        "make that cost an Expression": lambda: [
            m.row.deactivate(),
            put(m, shipping=pyo.Expression(expr=f.cost)),
        ],
    }


@refused(three)
def leaders_row_on_the_scenario(m, f):
    limit = m.game.adversary.rise[0] <= 0.5
    m.row = pyo.Constraint(expr=limit)
    return {"to the adversary": lambda: [m.row.deactivate(), rows(m.game.adversary, "row", limit)]}


@refused(three)
def continuous_defence(m, f):
    adversary = m.game.adversary
    m.guard, m.digit = pyo.Var(bounds=(0, 1)), pyo.Var([1, 2], within=pyo.Binary)
    adversary.row = pyo.Constraint(expr=adversary.rise[0] + m.guard <= 1)
    in_binaries = adversary.rise[0] + (m.digit[1] + 2 * m.digit[2]) / 3 <= 1
    return {
        "Spell it in binaries": lambda: adversary.row.set_value(in_binaries),
        "fix it": lambda: m.guard.fix(0.5),
        "act in the follower's rows": lambda: [
            adversary.row.deactivate(),
            rows(f, "row", f.ship[0, 0] >= m.guard),
        ],
    }


@refused(three)
def another_objective(m, f):
    m.cost.expr += f.ship[1, 2]
    own = sum(m.game.leader.size.values())

    def opposite():
        f.cost.expr, f.cost.sense = -f.cost.expr, pyo.maximize
        m.cost.set_value(own - f.cost.expr)

    return {
        "plus the follower's objective": lambda: m.cost.set_value(own + f.cost.expr),
        "minus it": opposite,
    }


@refused(three)
def continuous_factors_of_three(m, f):
    rise = m.game.adversary.rise[0]
    f.row = pyo.Constraint(expr=(1 + rise) * f.ship[0, 0] <= 400)
    return {"a bounded integer": domain(pyo.Integers, rise), "fix it": lambda: rise.fix(0.5)}


@refused(three)
def unbounded_scenarios(m, f):
    rise = m.game.adversary.rise[2]
    rise.setlb(None)
    return {"Give it a lower and an upper bound": bounded(rise, 0, 1)}


@refused(three)
def unbounded_link_beside_a_defence(m, f):
    leader, adversary = m.game.leader, m.game.adversary
    leader.built.deactivate()
    adversary.row = pyo.Constraint(expr=adversary.rise[0] <= leader.open[0])
    return {"Give it a lower and an upper bound": bounded(leader.size, 0, 800)}


@refused(use=lambda m: proved(m.three))
def prices_and_a_defence_without_a_floor(m, f):
    m.three = b = pyo.Block()
    b.game = TrilevelBlock()
    adversary, follower = b.game.adversary, b.game.follower
    b.guard, adversary.price, follower.y = pyo.Var(within=pyo.Binary), pyo.Var(bounds=(-1, 2)), pyo.Var()
    adversary.row = pyo.Constraint(expr=adversary.price <= 2 - b.guard)
    follower.cost = pyo.Objective(expr=adversary.price * follower.y)
    b.cost = pyo.Objective(expr=b.guard + follower.cost.expr)
    return {"Give bounds to the follower's variables": bounded(follower.y)}
