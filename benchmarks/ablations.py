"""Solve models with and without each heuristic or special method, and print where that can be told.

Each solve gets a number of ticks and no time limit, so the figures repeat. A part is left out only on the
models that reach it.
"""

from __future__ import annotations

import argparse
import logging
import math
import pkgutil
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
import pyomo.environ as pyo

from benchmarks.measure import read_model
from pyomo_lbp import BilevelError
from pyomo_lbp.algorithms.outcome.face import Face
from pyomo_lbp.algorithms.scheduling.task import Steps, Unsuitable
from pyomo_lbp.engines.context import Context
from pyomo_lbp.solvers import base


def _nothing(*_: object) -> None:
    return None


def _never(*_: object) -> bool:
    return False


def _empty(*_: object) -> tuple[()]:
    return ()


def _given_up() -> Steps[Unsuitable]:
    yield None
    return Unsuitable()


# For each part, a function within `pyomo_lbp.algorithms`, and what takes its place.
PARTS: dict[str, tuple[str, Callable[..., Any]]] = {
    "concavity cuts": ("budget_sets.tasks._task", lambda *_: Unsuitable()),
    "interdiction cuts": ("interdiction.tasks.with_detours", _nothing),
    "hulls": ("hulls.task.HullMethod.should_lead", _nothing),
    "route MILP": ("kinds.priced.tasks.route_milp", _nothing),
    "spatial branching": ("kinds.priced.spatial.tasks.box_search", _nothing),
    "group testing": (
        "interdiction.screening.Screen.survivors",
        lambda _, x, value, attacks, cutoff: attacks,
    ),
    "response pool": ("interdiction.pool.ResponsePool.find", _nothing),
    "beam search": ("interdiction.beam._follow_beam", _nothing),
    "random walk": ("interdiction.heuristics.Walk", _nothing),
    "exchanges": ("kinds.linear.heuristics.moves._exchanges", _empty),
    "pushes": ("kinds.linear.heuristics.moves._pushes", _empty),
    "relaxed faces": ("kinds.linear.relaxed_faces.relaxed_face", lambda *_: Face.empty()),
    "neighbourhoods": ("improvement.neighbourhoods._Neighbourhoods._solve_part", _empty),
    "whole MILPs for points": ("improvement.neighbourhoods._Neighbourhoods._solve_whole", _empty),
    "coordinate moves": ("improvement.coordinates.CoordinateSearch.advance", _nothing),
    "MILP as the tree": ("milp_tree.task.rounds", lambda *_: _given_up()),
    "online packing": ("kinds.integer.tasks.knapsack_of", _nothing),
    "propagation": ("tree.propagation.Propagation.propagate", lambda *_: True),
    "rounded decisions": ("kinds.integer.value_function.ValueFunction.find_points", _nothing),
    "node decisions": ("kinds.priced.spatial.search._NodeDecisions.find_points", _nothing),
    "RINS": ("kinds.priced.rins.Rins.search", _never),
    "toll paths": ("kinds.priced.opening.toll_paths", _nothing),
    "relaxed restarts": ("kinds.quadratic.tasks.find_whole_point", _empty),
    "tableau bounds": (
        "kinds.linear.branching.complementarity.tableau_bounds",
        lambda lp, known, solution, limits, pairs: np.full(len(pairs), solution.bound),
    ),
    "monotonicity": (
        "kinds.linear.branching.complementarity.coordinate_blockers",
        lambda _: (np.zeros(0, dtype=int), np.zeros(0, dtype=int)),
    ),
    "settled decisions": ("tree.integrality.FewDecisions.enforce", _nothing),
    "short local searches": ("kinds.linear.local_method.search_briefly", _nothing),
    "short priced searches": ("kinds.priced.tasks.settle_briefly", _nothing),
    "net multipliers": ("kinds.priced.spatial.search._within", lambda program, *_: program),
    "swaps": ("kinds.integer.improving.Improvements.add_swaps", _nothing),
}
# A run can be told from another if its value or bound differs by this share, or its work by this factor.
_SHARE, _FACTOR = 1e-3, 1.3


class _Run(NamedTuple):
    """`cost` and `bound` are those of a minimum."""

    status: str
    cost: float
    bound: float
    ticks: float


def _solve(model: Any, solver: str, ticks: float, options: dict[str, Any]) -> _Run:
    class Limited(Context):
        def remaining(self) -> float:
            if self.ticks > ticks and not self.interrupted:
                self.stop()
            return super().remaining()

        def count_lp(self) -> None:
            contexts[:] = [self]
            self.remaining()
            super().count_lp()

    contexts = [Context()]
    with patch.object(base, "Context", Limited):
        results = pyo.SolverFactory(solver).solve(model, load_solutions=False, **options)
    report, sense = results.bilevel, int(results.problem.sense)
    cost = math.inf if report.leader_objective is None else sense * report.leader_objective
    return _Run(report.status, cost, sense * report.bound, contexts[0].ticks)


def _difference(usual: _Run, without: _Run) -> str:
    """A phrase for each way in which the second run is worse or better."""
    found = [f"ends {without.status}"] if without.status != usual.status else []
    for name, old, new in (("point", usual.cost, without.cost), ("bound", -usual.bound, -without.bound)):
        if old != new and not abs(change := (new - old) / max(abs(old), 1e-6)) < _SHARE:
            found.append(f"{name} {abs(change):.1%} {'worse' if new > old else 'better'}")
    ratio = (without.ticks + 2e4) / (usual.ticks + 2e4)
    return ", ".join(found + [f"work times {ratio:.2f}"] * (not 1 / _FACTOR < ratio < _FACTOR))


def _ablate(args: argparse.Namespace, load: Callable[[], Any]) -> list[tuple[str, str, str]]:
    """Each part that a solver reaches on a model, with that solver and the difference."""
    logging.disable(logging.WARNING)
    model, rows = load(), []
    targets = {name: f"pyomo_lbp.algorithms.{PARTS[name][0]}" for name in args.parts}
    for solver, options in (("lbp_local", {"starts": args.starts}), ("lbp_global", {})):
        reached: set[str] = set()
        with ExitStack() as stack:
            for name, target in targets.items():
                stack.enter_context(patch(target, _noting(name, pkgutil.resolve_name(target), reached)))
            try:
                usual = _solve(model, solver, args.ticks, options)
            except BilevelError:
                continue
        for name in reached:
            with patch(targets[name], PARTS[name][1]):
                rows.append((name, solver, _difference(usual, _solve(model, solver, args.ticks, options))))
    return rows


def _noting(name: str, function: Callable[..., Any], reached: set[str]) -> Callable[..., Any]:
    def noted(*arguments: Any, **keywords: Any) -> Any:
        reached.add(name)
        return function(*arguments, **keywords)

    return noted


def main(arguments: Sequence[str] | None = None) -> None:
    """Print each difference, and then how many runs reach each part."""
    parser = argparse.ArgumentParser("python -m benchmarks.ablations", description=__doc__)
    parser.add_argument(
        "files", type=Path, nargs="+", help="MPS files, cases, or JSON files of tolls and bidding"
    )
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS), metavar="PART")
    parser.add_argument("--relax", action="store_true", help="relax the integers of MPS files")
    parser.add_argument(
        "--ticks", type=float, default=5e6, help="for each solve; a million take about a second"
    )
    parser.add_argument("--starts", type=int, default=1, help="of lbp_local")
    parser.add_argument("--workers", type=int, default=1, help="models to run at once")
    args = parser.parse_args(arguments)
    counts = dict.fromkeys(args.parts, 0)
    loaders = [partial(read_model, path, args.relax) for path in args.files]
    with ProcessPoolExecutor(args.workers, get_context("spawn")) as pool:
        for path, rows in zip(args.files, pool.map(partial(_ablate, args), loaders), strict=True):
            for name, solver, difference in rows:
                counts[name] += 1
                if difference:
                    print(f"Without {name}: {path.name}, {solver}: {difference}", flush=True)
    print("Runs that reach each part:", counts)


if __name__ == "__main__":
    main()
