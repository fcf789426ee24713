"""Overhead, growth with size, and how closely the time limit is kept. Each case runs in its own process."""

from __future__ import annotations

import argparse
import multiprocessing
import random
import statistics
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.measure import measure, peak_megabytes
from pyomo_lbp import read_mibs
from pyomo_lbp.engines.context import Context
from pyomo_lbp.examples import e3
from pyomo_lbp.modeling.compiler import compile_model
from pyomo_lbp.reformulations.presolve.rounds import Presolve
from testbed.cases import build, case_of
from testbed.models.generators import interdiction, many_followers, multi_period
from testbed.rewrites.editor import Editor
from testbed.rewrites.general import REWRITES


def main() -> None:
    """Print a Markdown table."""
    parser = argparse.ArgumentParser("python -m benchmarks.scale", description=__doc__)
    parser.add_argument("files", type=Path, nargs="*", help="further instances for lbp_local")
    cases: list[tuple[str, Callable[[], Any], str, float, int]] = []
    for solver in ("lbp_local", "lbp_global"):
        cases.append(("E3", e3, solver, 120, 51))
        cases += [
            (f"{count:,} followers", partial(many_followers, count, 0), solver, 120, 3)
            for count in (100, 1000)
        ]
    for path in parser.parse_args().files:
        cases.append(
            (
                f"`{path.name.replace('`', '').replace('|', '')}`",
                partial(read_mibs, path, relax_integrality=True),
                "lbp_local",
                120,
                3,
            )
        )
    for size in (1000, 10_000, 100_000):
        cases.append(
            (f"multi-period, {size:,} variables", partial(multi_period, size, 0), "lbp_local", 120, 1)
        )
    cases.append(("the same with slacks, 10,000", partial(_with_slacks, 10_000), "lbp_local", 120, 1))
    cases.append(("the same with slacks, 100,000", partial(_with_slacks, 100_000), "lbp_local", 120, 1))
    for size, solver, limit in (
        (10_000, "lbp_global", 2),
        (10_000, "lbp_bigm", 5),
        (100_000, "lbp_local", 10),
    ):
        cases.append((f"multi-period, {size:,} variables", partial(multi_period, size, 0), solver, limit, 1))

    print("| Model | Solver | Limit, s | Status | Seconds | Inside HiGHS | Presolve | Peak MB |")
    print("|---|---|--:|---|--:|--:|--:|--:|")
    for name, make, solver, timelimit, repeats in cases:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            cells = pool.submit(_case, make, solver, timelimit, repeats).result()
        print(f"| {name} | {solver} | {timelimit} | {cells} |", flush=True)


def _case(make: Callable[[], Any], solver: str, timelimit: float, repeats: int) -> str:
    measure(interdiction(3, 0), solver, timelimit)
    model = make()
    runs = [measure(model, solver, timelimit) for _ in range(repeats)]
    seconds, share = (statistics.median(run[key] for run in runs) for key in ("seconds", "backend_share"))
    peak, problem, started = peak_megabytes(), compile_model(model).problem, time.perf_counter()
    Presolve(problem, Context())
    presolve = "none" if solver == "lbp_bigm" else f"{(time.perf_counter() - started) / seconds:.1%}"
    return f"{runs[0]['status']} | {seconds:.4g} | {share:.0%} | {presolve} | {peak:.0f}"


def _with_slacks(variables: int) -> Any:
    """The multi-period model as equalities with slack variables, all of which presolve has to remove."""
    editor = Editor(case_of(multi_period(variables, 0)), random.Random(0))
    for name in ("leader_slacks", "follower_slacks"):
        REWRITES[name](editor)
    return build(editor.case)


if __name__ == "__main__":
    main()
