"""By how much a solve overshoots its time limit, and how soon it answers Ctrl-C."""

from __future__ import annotations

import argparse
import logging
import os
import signal
import threading
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import pyomo.environ as pyo

from pyomo_lbp import BilevelError, check_point
from testbed.models.generators import random_program
from testbed.models.slow import derived_links, hard_follower, unmatched_revenue


def _pessimistic() -> Any:
    model = random_program(200, seed=0)
    for block in model.component_objects(pyo.Block):
        if hasattr(block, "follower"):
            block.ties = "pessimistic"
    return model


def _solve(solver: str, model: Any, timelimit: float | None) -> str:
    results = pyo.SolverFactory(solver).solve(model, timelimit=timelimit)
    has_point = results.bilevel.leader_objective is not None
    return f"{results.solver.termination_condition.value}{', with a point' if has_point else ''}"


def _check(model: Any, timelimit: float | None) -> str:
    return f"follower_optimal is {check_point(model, timelimit=timelimit).follower_optimal}"


_TRIALS: dict[str, tuple[Callable[[], Any], Callable[[Any, float | None], str]]] = {
    "check_point on a hard MILP": (hard_follower, _check),
    "A hard follower": (hard_follower, partial(_solve, "lbp_global")),
    "A slow follower": (partial(hard_follower, 20), partial(_solve, "lbp_global")),
    "500 bounds to derive": (derived_links, partial(_solve, "lbp_global")),
    "A revenue to linearise": (partial(unmatched_revenue, 96, 60), partial(_solve, "lbp_global")),
    "The pair search": (partial(random_program, 200, seed=0), partial(_solve, "lbp_global")),
    "Pessimistic ties": (_pessimistic, partial(_solve, "lbp_global")),
    "The big-M MILP": (partial(random_program, 200, seed=0), partial(_solve, "lbp_bigm")),
}


def _timed(trial: Callable[[], str]) -> tuple[float, str]:
    started = time.monotonic()
    try:
        ending = trial()
    except BilevelError:
        ending = "refused"
    return time.monotonic() - started, ending


def main() -> None:
    """Print a row for each trial."""
    parser = argparse.ArgumentParser("python -m benchmarks.limits", description=__doc__)
    parser.add_argument("--seconds", type=float, default=3.0, help="the limit, and when Ctrl-C is pressed")
    seconds = parser.parse_args().seconds
    logging.disable(logging.WARNING)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    print("| Trial | Over the limit | Ending | After Ctrl-C | Ending |\n|---|--:|---|--:|---|")
    for name, (build, use) in _TRIALS.items():
        limited, model = _timed(partial(use, build(), seconds)), build()
        press = threading.Timer(seconds, os.kill, (os.getpid(), signal.SIGINT))
        press.start()
        pressed = _timed(partial(use, model, None))
        press.cancel()
        print(
            f"| {name} |", *(f"{took - seconds:+.2f} s | {ending} |" for took, ending in (limited, pressed))
        )


if __name__ == "__main__":
    main()
