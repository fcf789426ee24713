"""Hold every claim of the solvers against exact arithmetic, on tiny problems of every kind."""

from __future__ import annotations

import argparse
import itertools
import logging
import sys
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from testbed.claims.judge import OWN_FAMILIES, judge_seed
from testbed.claims.verdicts import FALSE, HANG, LOST, REFUSED, RIGHT
from testbed.families.crossing import CHANGES
from testbed.families.kinds import KINDS


def main(arguments: Sequence[str] | None = None) -> int:
    """Print a table by kind, and one by change. The exit code is 1 after a false claim, a hang or a crash."""
    parser = argparse.ArgumentParser("python -m benchmarks.claims", description=__doc__)
    kinds, changes = [*KINDS, *OWN_FAMILIES], [*CHANGES, *itertools.chain(*OWN_FAMILIES.values())]
    parser.add_argument("--models", type=int, default=51_000)
    parser.add_argument("--seed", type=int, default=0, help="the first seed of each family")
    parser.add_argument("--kinds", nargs="+", choices=kinds, default=kinds)
    parser.add_argument("--changes", nargs="+", choices=changes, default=changes)
    parser.add_argument(
        "--runs", nargs="+", default=[], metavar="WORD", help="beside the plain run, only those so named"
    )
    parser.add_argument("--workers", type=int, help="default: one for each core")
    args = parser.parse_args(arguments)
    crossed = itertools.product(args.kinds, args.changes)
    families = [(kind, change) for kind, change in crossed if change in OWN_FAMILIES.get(kind, CHANGES)]
    if not families:
        parser.error("none of those changes goes with one of those kinds")
    args.changes = list(dict.fromkeys(change for _, change in families))
    keys = [(*families[k % len(families)], args.seed + k // len(families)) for k in range(args.models)]

    tally: dict[str, Counter[str]] = {row: Counter() for row in (*args.kinds, *args.changes, "all")}
    # Many of these models earn a warning, and are meant to.
    with ProcessPoolExecutor(args.workers, initializer=logging.disable, initargs=(logging.WARNING,)) as pool:
        judged = pool.map(partial(judge_seed, words=args.runs), *zip(*keys, strict=True), chunksize=20)
        for (kind, change, seed), verdicts in zip(keys, judged, strict=True):
            for row in (kind, change, "all"):
                tally[row].update(["models", *["solves"] * len(verdicts), *set(verdicts.values())])
            if faults := {name: verdict for name, verdict in verdicts.items() if verdict != RIGHT}:
                print(kind, change, seed, faults, file=sys.stderr, flush=True)
    for title, rows in (("Kind", [*args.kinds, "all"]), ("Change", args.changes)):
        print(f"| {title} | Models | Solves | False claim | Hang or crash | Lost proof | Refused |")
        print("|---|--:|--:|--:|--:|--:|--:|")
        for row in rows:
            columns = ("models", "solves", FALSE, HANG, LOST, REFUSED)
            print(f"| {row} |", *(f"{tally[row][column]} |" for column in columns))
        print()
    return int(tally["all"][FALSE] + tally["all"][HANG] > 0)


if __name__ == "__main__":
    sys.exit(main())
