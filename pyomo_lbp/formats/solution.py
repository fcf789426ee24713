"""The solution file of the command line."""

from __future__ import annotations

import csv
import io
import json
import math
import re
from pathlib import Path
from typing import Any

from pyomo_lbp.errors import FileError
from pyomo_lbp.formats.atomic import write_all

# Besides the comma, a spreadsheet may end a cell at one of these, even within quotes.
_SEPARATORS = ";\t\r\n"
# It runs a cell that starts with one of these signs as a formula.
_FORMULA = re.compile(rf"""(^|(?<=[{_SEPARATORS}]))(?=[ "]*[=+\-@])|^(?=[\t\r])""")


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
    plain, quoting = csv.writer(table), csv.writer(table, quoting=csv.QUOTE_NONNUMERIC)
    plain.writerow(["level", "name", "value"])
    for level, values in summary["variables"].items():
        for name, value in values.items():
            writer = plain if set(name).isdisjoint(_SEPARATORS) else quoting
            writer.writerow([level, as_text_cell(name), value])
    write_all({path: table.getvalue().encode()})


def as_text_cell(text: str) -> str:
    """`text` such that a spreadsheet shows it and does not run it, wherever it splits the line."""
    return _FORMULA.sub("'", text)


def _finite(content: Any) -> Any:
    if isinstance(content, dict):
        return {key: _finite(value) for key, value in content.items()}
    if isinstance(content, list):
        return [_finite(value) for value in content]
    return None if isinstance(content, float) and not math.isfinite(content) else content
