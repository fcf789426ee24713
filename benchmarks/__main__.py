"""Run the three solvers and the peers on a set of instances."""

from __future__ import annotations

import argparse
import importlib.util
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import pandas as pd
from tqdm import tqdm

from benchmarks.measure import SOLVERS, build_study, measure_instance, studies_in
from benchmarks.report import draw_profile, judge, tables
from pyomo_lbp import read_mibs
from pyomo_lbp.formats.companions import MODEL_KINDS, split_name
from pyomo_lbp.formats.solution import as_text_cell
from testbed.cases import read_case
from testbed.models.generators import default_set
from testbed.models.pricing import read_pricing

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
    "proof",
    "certified",
    "method",
    "message",
]


def main(arguments: Sequence[str] | None = None) -> None:
    """Write runs.csv, table.md and profile.png."""
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument(
        "folder",
        type=Path,
        nargs="?",
        help="MPS+AUX files, gzipped cases, JSON files of tolls and bidding, or a studies.py with STUDIES "
        "(default: generated)",
    )
    parser.add_argument(
        "--reference",
        type=Path,
        metavar="CSV",
        help="run only its instances (default: all, with reference.csv)",
    )
    parser.add_argument("--group", help="run only the instances with this in the reference's column 'group'")
    parser.add_argument("--time-limit", type=float, default=20.0, metavar="SECONDS")
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, help="default: all that apply")
    parser.add_argument(
        "--integers", action="store_true", help="keep the files' integrality, which is otherwise relaxed"
    )
    parser.add_argument(
        "--expert-m",
        nargs="+",
        type=_prefix_and_number,
        default=[],
        metavar="PREFIX=M",
        help="run duality_highs with this M on the instances whose names start so; it needs --integers",
    )
    parser.add_argument(
        "--workers", type=int, default=1, help="instances to run at once, each in its own process"
    )
    parser.add_argument("--seed", type=int, default=0, help="of the generated instances")
    parser.add_argument("--output", type=Path, default=Path("benchmark-results"), metavar="FOLDER")
    args = parser.parse_args(arguments)
    args.solvers = args.solvers or [name for name in SOLVERS if args.expert_m or name != "duality_highs"]
    if args.expert_m and not args.integers:
        parser.error("--expert-m needs --integers")
    if "sos1_scip" in args.solvers and importlib.util.find_spec("pyscipopt") is None:
        parser.error("sos1_scip needs PySCIPOpt: pip install '.[benchmarks]', or choose other --solvers")
    instances = _files(args.folder, not args.integers) if args.folder else default_set(args.seed)
    reference = args.reference or (args.folder and args.folder / "reference.csv")
    best_known = (
        _best_known(reference, args.group) if args.reference or (reference and reference.is_file()) else None
    )
    if args.reference or args.group:
        instances = {name: load for name, load in instances.items() if name in pd.Series(best_known)}
    if not instances:
        parser.error(f"{args.folder} holds no instance to run")
    args.output.mkdir(parents=True, exist_ok=True)

    runs = judge(
        _run(instances, list(dict.fromkeys(args.solvers)), args.time_limit, args.expert_m, args.workers),
        pd.Series(best_known, dtype=float),
        args.time_limit,
    )
    if runs.empty:
        parser.error("no instance was run")
    listed = runs.assign(instance=runs["instance"].map(as_text_cell))
    listed = listed.round({"seconds": 4, "counted": 4, "backend_share": 2})
    listed.to_csv(args.output / "runs.csv", index=False, float_format="%.10g")
    (args.output / "table.md").write_text(tables(runs), encoding="utf-8")
    draw_profile(runs, args.output / "profile.png")
    print(tables(runs))


def _prefix_and_number(text: str) -> tuple[str, float]:
    prefix, _, number = text.rpartition("=")
    return prefix, float(number)


def _files(folder: Path, relax: bool) -> dict[str, Callable[[], Any]]:
    if (folder / "studies.py").is_file():
        return {name: partial(build_study, folder, name) for name in studies_in(folder)}
    paths = [path for path in sorted(folder.glob("*")) if split_name(path)[1] in MODEL_KINDS]
    files = {split_name(path)[0]: partial(read_mibs, path, relax_integrality=relax) for path in paths}
    files |= {
        path.name.removesuffix(".json.gz"): partial(read_case, path)
        for path in sorted(folder.glob("*.json.gz"))
    }
    return {**files} or {path.stem: partial(read_pricing, path) for path in sorted(folder.rglob("*.json"))}


def _best_known(path: Path, group: str | None) -> pd.Series:
    """The minimised leader values. A table with a `published_optimum` holds profits, and one with a
    `sense` says for each."""
    table = pd.read_csv(path, dtype={"instance": str}).set_index("instance")
    if group:
        table = table[table.get("group", pd.Series(index=table.index)) == group]
    if "published_optimum" in table:
        return -table[["best_known", "published_optimum"]].max(axis=1)
    return table["best_known"] * (table["sense"].map({"min": 1, "max": -1}) if "sense" in table else 1)


def _run(
    instances: dict[str, Callable[[], Any]],
    solvers: list[str],
    timelimit: float,
    expert_m: list[tuple[str, float]],
    workers: int,
) -> pd.DataFrame:
    constants = [next((m for prefix, m in expert_m if name.startswith(prefix)), None) for name in instances]
    tasks = (partial(measure_instance, solvers, timelimit), instances, instances.values(), constants)
    rows: list[dict[str, Any]] = []
    with ExitStack() as stack:
        spread = (
            map
            if workers == 1
            else stack.enter_context(ProcessPoolExecutor(workers, get_context("spawn"))).map
        )
        try:
            for own in tqdm(spread(*tasks), total=len(instances), unit="instance"):  # type: ignore[operator]
                rows += own
        except KeyboardInterrupt:
            print("interrupted: reporting the finished instances", file=sys.stderr)
    return pd.DataFrame(rows, columns=_COLUMNS).astype({"cost": float, "seconds": float})


if __name__ == "__main__":
    main()
