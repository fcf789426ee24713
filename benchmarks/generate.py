"""Write seeded models of a set into a folder, for `python -m benchmarks FOLDER`."""

from __future__ import annotations

import argparse
import gzip
import itertools
import json
import random
from pathlib import Path

from testbed.models import everyday, quadratic, tolls

_CASES = {"everyday": everyday.FAMILIES, "quadratic": quadratic.FAMILIES}


def main() -> None:
    """Write a file for each family and seed."""
    parser = argparse.ArgumentParser("python -m benchmarks.generate", description=__doc__)
    parser.add_argument("set", choices=[*_CASES, "tolls"])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1])
    parser.add_argument("--trips", type=int, default=30, help="of a toll network")
    args = parser.parse_args()
    args.folder.mkdir(parents=True, exist_ok=True)
    if args.set == "tolls":
        for shape, seed in itertools.product(tolls.SHAPES, args.seeds):
            text = json.dumps(tolls.toll_network(shape, args.trips, seed))
            (args.folder / f"{shape}_{args.trips}_{seed}.json").write_text(text, encoding="utf-8")
        return
    for (name, family), seed in itertools.product(_CASES[args.set].items(), args.seeds):
        text = json.dumps(family(random.Random(f"{name} {seed}")))
        (args.folder / f"{name}_{seed}.json.gz").write_bytes(gzip.compress(text.encode()))


if __name__ == "__main__":
    main()
