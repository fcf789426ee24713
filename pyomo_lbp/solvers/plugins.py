"""lbp_local, lbp_global and lbp_bigm."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from pyomo.opt import SolverFactory

from pyomo_lbp.algorithms.big_m.method import BigMMethod
from pyomo_lbp.algorithms.composite.choice import global_method, local_method
from pyomo_lbp.algorithms.running.run import Outcome
from pyomo_lbp.algorithms.scheduling.solver import Method, Settings
from pyomo_lbp.errors import OptionError
from pyomo_lbp.modeling.big_m_argument import given_constants, pair_sides, side_name
from pyomo_lbp.modeling.linear_model import LinearModel
from pyomo_lbp.program.pairs import all_pairs
from pyomo_lbp.solvers.advice import advice_for_big_m, advice_for_global, advice_for_local
from pyomo_lbp.solvers.base import BilevelSolver
from pyomo_lbp.solvers.current_start import current_start, judge_start, require_leader_values
from pyomo_lbp.solvers.heuristics import UserHeuristics
from pyomo_lbp.solvers.log import Log
from pyomo_lbp.solvers.runners_up import require_leader_integers, with_runners_up
from pyomo_lbp.solvers.trilevel import check_options, trilevel_outcome


@SolverFactory.register("lbp_local", doc="A proved local optimum of a linear bilevel model.")
class LocalSolver(BilevelSolver):
    """The solver `lbp_local`, which finds a local optimum by Campêlo and Scheimberg's equilibrium procedure.

    Other Parameters
    ----------------
    start : {"auto", "relaxation", "current"}, default "auto"
        Whether to try several starts, or the paper's, or the leader's values on the model.
    starts : int, default 1
        The number of starts. All but the first are random.
    seed : int, default 0
        The seed of the random starts.
    milp_solver : {"highs", "gurobi", "scip"}, default "highs"
        The solver of every MILP, the followers' too.
    workers : int, default 1
        The number of cores of this machine to use.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        The random starts run on it.
    heuristics : list of callable, optional
        Each is called with a `HeuristicState`, and returns None or values for some of the leader's Vars.
    """

    NAME, METHOD = "lbp_local", "equilibrium"
    OPTIONS = ("start", "starts", "seed", "milp_solver", "workers", "executor", "heuristics")

    def _check(self, linear: LinearModel, options: dict[str, Any]) -> None:
        """It takes integer followers."""
        linear.compiled.require_optimistic(self.NAME)

    def _method(
        self, linear: LinearModel, options: dict[str, Any], settings: Settings, log: Log
    ) -> tuple[Method, Settings]:
        start = options["start"]
        if start == "current":
            require_leader_values(linear.compiled)
            start, settings = current_start(linear), replace(settings, in_hand=judge_start(linear).point)
        starts, seed = int(options["starts"]), int(options["seed"])
        return local_method, replace(settings, start=start, starts=starts, seed=seed)

    def _advice(self, linear: LinearModel, options: dict[str, Any], outcome: Outcome) -> str:
        return advice_for_local(options, linear.compiled, outcome)


@SolverFactory.register(
    "lbp_global", doc="A proved global optimum of a linear bilevel model, without a big-M."
)
class GlobalSolver(BilevelSolver):
    """The solver `lbp_global`, which finds the global optimum without a big-M.

    Other Parameters
    ----------------
    start : {"auto", "current"}, default "auto"
        With "current", the leader's values on the model give the first point, if they are feasible.
    solutions : int, optional
        The number of best points to rank, which differ in the leader's integer variables.
    method : {"auto", "branch", "enumerate", "cuts", "hulls", "milp", "parts", "ranges", "vertices"}
        A method to run alone, where the default "auto" chooses. One that does not suit is an error.
    gap : float, default 0
        The relative gap at which to stop, with the status `feasible`.
    node_limit : int, optional
        The number of nodes after which to stop.
    milp_solver : {"highs", "gurobi", "scip"}, default "highs"
        The solver of every MILP, the followers' too.
    workers : int, default 1
        The number of cores of this machine to use.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        The tree search is shared out on it.
    heuristics : list of callable, optional
        Each is called with a `HeuristicState`, and returns None or values for some of the leader's Vars.
    """

    NAME, METHOD = "lbp_global", "branch"
    OPTIONS = (
        "start",
        "solutions",
        "method",
        "gap",
        "node_limit",
        "milp_solver",
        "workers",
        "executor",
        "heuristics",
    )
    TAKES_ADVERSARY = IS_GLOBAL = True

    def _check(self, linear: LinearModel, options: dict[str, Any]) -> None:
        """It takes integer followers, pessimistic ties and three levels."""
        if options["start"] == "relaxation":
            raise OptionError("Option 'start' of lbp_global is 'relaxation'. Give 'auto' or 'current'.")
        if linear.compiled.levels.adversary:
            check_options(options)
        if options["solutions"]:
            require_leader_integers(linear.compiled)

    def _outcome(
        self,
        linear: LinearModel,
        options: dict[str, Any],
        settings: Settings,
        log: Log,
        users: UserHeuristics,
    ) -> Outcome:
        settings = replace(settings, gap=options["gap"], method=options["method"])
        if linear.compiled.levels.adversary:
            return trilevel_outcome(
                linear.compiled, options["start"] == "current", settings, linear.context, log, users
            )
        first = super()._outcome(linear, options, settings, log, users)
        if options["solutions"] is None:
            return first
        return with_runners_up(first, int(options["solutions"]), linear, settings, log)

    def _method(
        self, linear: LinearModel, options: dict[str, Any], settings: Settings, log: Log
    ) -> tuple[Method, Settings]:
        if options["start"] == "current":
            fault, point = judge_start(linear)
            if fault:
                log.warn(f"The start is not feasible, and was ignored: {fault}.")
            else:
                settings = replace(settings, start=current_start(linear), in_hand=point)
        return global_method, settings

    def _advice(self, linear: LinearModel, options: dict[str, Any], outcome: Outcome) -> str:
        return advice_for_global(options, linear.compiled, outcome, linear.context)


@SolverFactory.register("lbp_bigm", doc="The big-M MILP of a linear bilevel model, with its answer verified.")
class BigMSolver(BilevelSolver):
    """The solver `lbp_bigm`, which hands a MILP solver the KKT conditions with a binary for each pair.

    Other Parameters
    ----------------
    big_m : float, tuple or dict, optional
        One M for all, or those of the slacks and of the multipliers, or either by row or variable. An M that
        is not given is derived where it can be, and guessed otherwise.
    """

    NAME, METHOD = "lbp_bigm", "big-M"
    OPTIONS = ("big_m",)
    # Its constants belong to the rows as written.
    PRESOLVES = False

    def _method(
        self, linear: LinearModel, options: dict[str, Any], settings: Settings, log: Log
    ) -> tuple[Method, Settings]:
        compiled = linear.compiled
        sides = pair_sides(compiled.problem, compiled.component)
        added = len(all_pairs(linear.program)) - len(sides)
        given = given_constants(options["big_m"], sides, compiled.levels.leader.block, added)

        def name(pair: int) -> str:
            return side_name(sides[pair]) if pair < len(sides) else "a product's row"

        return BigMMethod(linear.scaled, given, name), settings

    def _advice(self, linear: LinearModel, options: dict[str, Any], outcome: Outcome) -> str:
        return advice_for_big_m(outcome)
