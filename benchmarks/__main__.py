"""Run the three solvers and the two peers on a set of instances."""

from __future__ import annotations

import argparse
import importlib.util
import sys
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from tqdm import tqdm

from benchmarks.generators import default_set, interdiction
from benchmarks.measure import SOLVERS, measure
from benchmarks.report import draw_profile, judge, tables
from pyomo_lbp import BilevelError, read_mibs
from pyomo_lbp.formats.companions import MODEL_KINDS, split_name
from pyomo_lbp.formats.solution import as_text_cell

_COLUMNS = [
    "instance",
    "solver",
    "status",
    "seconds",
    "cost",
    "bound",
    "follower_gap",
    "backend_share",
    "lps",
    "nodes",
    "message",
]


def main(arguments: Sequence[str] | None = None) -> None:
    """Write runs.csv, table.md and profile.png."""
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument(
        "folder",
        type=Path,
        nargs="?",
        help="MPS+AUX files, solved with integrality relaxed (default: generated instances)",
    )
    parser.add_argument("--time-limit", type=float, default=20.0, metavar="SECONDS")
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=SOLVERS)
    parser.add_argument("--seed", type=int, default=0, help="of the generated instances")
    parser.add_argument("--output", type=Path, default=Path("benchmark-results"), metavar="FOLDER")
    args = parser.parse_args(arguments)
    if "sos1_scip" in args.solvers and importlib.util.find_spec("pyscipopt") is None:
        parser.error("sos1_scip needs PySCIPOpt: pip install '.[benchmarks]', or choose other --solvers")
    instances = _files(args.folder) if args.folder else default_set(args.seed)
    if not instances:
        parser.error(f"{args.folder} holds no .mps or .lp files")
    args.output.mkdir(parents=True, exist_ok=True)

    runs = judge(
        _run(instances, list(dict.fromkeys(args.solvers)), args.time_limit),
        _best_known(args.folder),
        args.time_limit,
    )
    if runs.empty:
        parser.error("no instance was run")
    runs.assign(instance=runs["instance"].map(as_text_cell)).to_csv(args.output / "runs.csv", index=False)
    (args.output / "table.md").write_text(tables(runs), encoding="utf-8")
    draw_profile(runs, args.output / "profile.png")
    print(tables(runs))


def _files(folder: Path) -> dict[str, Callable[[], Any]]:
    paths = [path for path in sorted(folder.glob("*")) if split_name(path)[1] in MODEL_KINDS]
    return {split_name(path)[0]: partial(read_mibs, path, relax_integrality=True) for path in paths}


def _best_known(folder: Path | None) -> pd.Series:
    """The minimised leader values in the folder's reference.csv, if it has one."""
    if folder is None or not (folder / "reference.csv").is_file():
        return pd.Series(dtype=float)
    return pd.read_csv(folder / "reference.csv", dtype={"instance": str}).set_index("instance")["best_known"]


def _run(instances: dict[str, Callable[[], Any]], solvers: list[str], timelimit: float) -> pd.DataFrame:
    for solver in solvers:  # imports and first calls belong to no instance
        measure(interdiction(3, 0), solver, timelimit)
    rows: list[dict[str, Any]] = []
    with tqdm(total=len(instances) * len(solvers), unit="run") as bar:
        try:
            for name, load in instances.items():
                try:
                    model = load()
                except BilevelError as error:
                    bar.write(f"skipped: {error}", file=sys.stderr)
                    bar.update(len(solvers))
                    continue
                own = []
                for solver in solvers:
                    bar.set_postfix_str(f"{name!r} {solver}")
                    own.append({"instance": name, "solver": solver, **measure(model, solver, timelimit)})
                    if own[-1]["status"] == "userInterrupt":
                        raise KeyboardInterrupt
                    bar.update()
                rows += own
        except KeyboardInterrupt:
            bar.write("interrupted: reporting the finished instances", file=sys.stderr)
    return pd.DataFrame(rows, columns=_COLUMNS).astype({"cost": float, "seconds": float})


if __name__ == "__main__":
    main()
