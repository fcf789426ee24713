"""Count the work of quick solves of every kind, and hold it against the pinned figures.

Runs repeat, so LPs, pivots and Python calls measure speed without a clock. The exit code is 1 if one of them
has doubled on a model, or grown by 5% in the geometric mean.
"""

from __future__ import annotations

import argparse
import csv
import logging
import random
import statistics
import sys
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from types import FrameType
from typing import Any, NamedTuple
from unittest.mock import patch

import pyomo.environ as pyo

import pyomo_lbp
from pyomo_lbp.algorithms.composite import pessimistic
from pyomo_lbp.algorithms.outcome import progress
from pyomo_lbp.algorithms.verification import output
from pyomo_lbp.engines.context import Context
from pyomo_lbp.examples import e3
from pyomo_lbp.solvers import base
from testbed.cases import build
from testbed.families.crossing import seeded_case, ties_of
from testbed.models import everyday, quadratic
from testbed.models.generators import interdiction, many_followers, multi_period, random_program
from testbed.trilevel import cases as trilevel_cases
from testbed.trilevel import generators as trilevel

PINS = Path(__file__).with_name("work.csv")
MOST_ON_ONE, MOST_IN_THE_MEAN = 2.0, 1.05
# Each count gets this much added, so that a few more pivots do not double those of a tiny model.
_SLACK = 10
_PACKAGE = str(Path(pyomo_lbp.__file__).parent)


class Counts(NamedTuple):
    """The work of one solve. `calls` are those of the package's own functions."""

    lps: int
    pivots: int
    calls: int


def _case(family: Callable[..., Any], **sizes: Any) -> Callable[[], Any]:
    return lambda: build(family(random.Random(0), **sizes))


def _three_levels(family: Callable[..., Any], **sizes: Any) -> Callable[[], Any]:
    return lambda: trilevel_cases.build(family(random.Random(0), **sizes))


def _member(kind: str, change: str, seed: int) -> Callable[[], Any]:
    return lambda: build(seeded_case(kind, change, seed), ties_of(kind))


def _whole(model: Any, followers_too: bool) -> Any:
    for var in model.component_data_objects(pyo.Var):
        if followers_too or "follower" not in var.name:
            var.domain = pyo.Binary
    return model


def _pessimistic(model: Any) -> Any:
    for block in model.component_objects(pyo.Block):
        if isinstance(block, pyomo_lbp.BilevelBlock):
            block.ties = "pessimistic"
    return model


LOCAL, GLOBAL, BIG_M = "lbp_local", "lbp_global", "lbp_bigm"
MODELS: dict[str, tuple[Callable[[], Any], tuple[str, ...]]] = {
    "e3": (e3, (LOCAL, GLOBAL, BIG_M)),
    "dense 10": (partial(random_program, 10, 0), (LOCAL, GLOBAL, BIG_M)),
    "dense 25": (partial(random_program, 25, 1), (LOCAL, GLOBAL)),
    "dense 60": (partial(random_program, 60, 0), (LOCAL,)),
    "sparse 30": (partial(random_program, 30, 0, 0.3), (LOCAL, GLOBAL)),
    "badly scaled 20": (partial(random_program, 20, 0, 1.0, 3), (LOCAL, GLOBAL)),
    "multi-period 100": (partial(multi_period, 100, 0), (LOCAL, GLOBAL)),
    "multi-period 600": (partial(multi_period, 600, 0), (LOCAL,)),
    "independent followers": (partial(many_followers, 20, 0), (LOCAL, GLOBAL)),
    "followers under a budget": (partial(many_followers, 6, 0, True), (LOCAL, GLOBAL)),
    "continuous attacks": (partial(interdiction, 30, 0), (LOCAL, GLOBAL)),
    "binary attacks": (lambda: _whole(interdiction(14, 0), False), (LOCAL, GLOBAL)),
    "attacks on a knapsack": (lambda: _whole(interdiction(10, 0), True), (LOCAL, GLOBAL)),
    "pessimistic attacks": (lambda: _pessimistic(interdiction(8, 0)), (GLOBAL,)),
    "pessimistic dense": (lambda: _pessimistic(random_program(8, 0)), (GLOBAL,)),
    "surge": (_case(everyday.surge, size=8, budget=3), (LOCAL, GLOBAL)),
    "staffing": (_case(everyday.staffing, days=5, budget=2), (GLOBAL,)),
    "investor": (_case(everyday.investor, hours=2), (LOCAL, GLOBAL)),
    "merchant": (_case(everyday.merchant, hours=2), (LOCAL, GLOBAL)),
    "regulator": (_case(everyday.regulator, hours=3), (LOCAL, GLOBAL)),
    "storage": (_case(everyday.storage, hours=4), (LOCAL, GLOBAL)),
    "retailer": (_case(everyday.retailer, homes=2, hours=6), (LOCAL, GLOBAL)),
    "quadratic tariff": (_case(quadratic.tariff, homes=2, hours=6, bands=6), (LOCAL, GLOBAL)),
    "cournot": (_case(quadratic.cournot, firms=3, markets=3), (LOCAL, GLOBAL)),
    "inverse": (_case(quadratic.inverse, goods=3, samples=3), (LOCAL, GLOBAL)),
    "products with integers": (_member("integer_products", "ordinary", 11), (LOCAL, GLOBAL)),
    "mixed-integer follower": (_member("integer_followers", "binary_links", 1), (LOCAL, GLOBAL)),
    "prices over integers": (_member("integer_prices", "ordinary", 2), (LOCAL, GLOBAL)),
    "convex leader": (_member("convex_leader", "ordinary", 8), (LOCAL, GLOBAL)),
    "robust depots": (_three_levels(trilevel.depots, count=5, budget=2), (GLOBAL,)),
    "defended roads": (_three_levels(trilevel.roads, side=3, guards=1, hits=2), (GLOBAL,)),
}


def count(model: Any, solver: str) -> Counts:
    """Solve the model, without the early verification and log lines that a slow machine would add."""
    contexts, calls = list[Context](), 0

    def recorded(*arguments: Any) -> Context:
        contexts.append(Context(*arguments))
        return contexts[-1]

    def note(frame: FrameType, event: str, _: object) -> None:
        nonlocal calls
        code = frame.f_code
        # Comprehensions are calls only before Python 3.12.
        calls += code.co_filename.startswith(_PACKAGE) and not code.co_name.startswith("<")

    with (
        patch.object(base, "Context", recorded),
        patch.object(output, "FIRST_SECONDS", 1e9),
        patch.object(pessimistic, "FIRST_SECONDS", 1e9),
        patch.object(progress, "_QUIET_SECONDS", 1e9),
    ):
        tracer = sys.gettrace()
        sys.settrace(note)
        try:
            results = pyo.SolverFactory(solver).solve(model)
        finally:
            sys.settrace(tracer)
    if results.bilevel.leader_objective is None:
        raise RuntimeError(f"{solver} ended without a point: {results.solver.message}")
    return Counts(contexts[0].lps, contexts[0].pivots, calls)


def measured() -> dict[tuple[str, str], Counts]:
    """The counts by model and solver."""
    return {
        (name, solver): count(make(), solver)
        for name, (make, solvers) in MODELS.items()
        for solver in solvers
    }


def pinned() -> dict[tuple[str, str], Counts]:
    """The same from the file."""
    with PINS.open(newline="", encoding="utf-8") as file:
        _, *rows = csv.reader(file)
    return {(name, solver): Counts(*map(int, counts)) for name, solver, *counts in rows}


def growth(now: dict[tuple[str, str], Counts], then: dict[tuple[str, str], Counts]) -> list[str]:
    """A sentence for each count that has grown too much."""
    if now.keys() != then.keys():
        return [f"These are run or pinned, but not both: {sorted(now.keys() ^ then.keys())}."]
    faults = []
    for position, field in enumerate(Counts._fields):
        ratios = {key: (now[key][position] + _SLACK) / (then[key][position] + _SLACK) for key in now}
        faults += [
            f"{solver} on {name} takes {ratio:.2f} times the pinned {field}."
            for (name, solver), ratio in ratios.items()
            if ratio >= MOST_ON_ONE
        ]
        if (mean := statistics.geometric_mean(ratios.values())) >= MOST_IN_THE_MEAN:
            faults.append(f"The {field} have grown {mean:.3f} times in the geometric mean.")
    return faults


def main(arguments: Sequence[str] | None = None) -> int:
    """Print each count beside its pin."""
    parser = argparse.ArgumentParser("python -m benchmarks.work", description=__doc__)
    parser.add_argument("--pin", action="store_true", help=f"write the counts to {PINS.name}")
    args = parser.parse_args(arguments)
    logging.disable(logging.WARNING)
    now = measured()
    if args.pin:
        with PINS.open("w", newline="", encoding="utf-8") as file:
            rows = [(*key, *counts) for key, counts in now.items()]
            csv.writer(file, lineterminator="\n").writerows([("model", "solver", *Counts._fields), *rows])
    then = pinned()
    for key, counts in now.items():
        cells = (f"{new:>7} ({old})".ljust(18) for new, old in zip(counts, then.get(key, "???"), strict=True))
        print(f"{key[0]:<26}{key[1]:<11}", *cells)
    print(*(faults := growth(now, then)), sep="\n")
    return int(bool(faults))


if __name__ == "__main__":
    sys.exit(main())
