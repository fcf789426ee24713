"""The solution file of the command line."""

from __future__ import annotations

import csv
import io
import json
import math
from pathlib import Path
from typing import Any

from pyomo_lbp.errors import FileError
from pyomo_lbp.formats.atomic import write_all

# A spreadsheet runs a cell that starts with one of these as a formula.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def to_json(content: Any) -> str:
    """Strict JSON: what is infinite or missing becomes null."""
    return json.dumps(_finite(content), indent=2, allow_nan=False)


def check_solution_path(path: Path) -> None:
    """Refuse a path that cannot take a solution, before any time goes into finding one."""
    if path.suffix.lower() not in (".json", ".csv"):
        raise FileError(path, 0, "a solution file must end in .json or .csv.")
    if not path.parent.is_dir() or path.is_dir():
        raise FileError(path, 0, "cannot be written: give a file name in a folder that exists.")


def write_solution(path: Path, summary: dict[str, Any]) -> None:
    """Write the summary of a solve as JSON, or its variables as CSV."""
    if path.suffix.lower() == ".json":
        write_all({path: (to_json(summary) + "\n").encode()})
        return
    table = io.StringIO()
    writer = csv.writer(table)
    writer.writerow(["level", "name", "value"])
    for level, values in summary["variables"].items():
        writer.writerows([level, as_text_cell(name), value] for name, value in values.items())
    write_all({path: table.getvalue().encode()})


def as_text_cell(text: str) -> str:
    """`text` such that a spreadsheet shows it and does not run it."""
    return "'" + text if text.startswith(_FORMULA_STARTS) else text


def _finite(content: Any) -> Any:
    if isinstance(content, dict):
        return {key: _finite(value) for key, value in content.items()}
    if isinstance(content, list):
        return [_finite(value) for value in content]
    return None if isinstance(content, float) and not math.isfinite(content) else content
