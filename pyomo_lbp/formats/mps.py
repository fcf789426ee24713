"""Read MPS, free or fixed."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

from pyomo_lbp.errors import FileError
from pyomo_lbp.formats.table import Column, Row, Table
from pyomo_lbp.formats.text import Text, quote

# A comment that write_mibs leaves: AUX has no place for a follower's constant, nor portably for its sense.
FOLLOWER_COMMENT = "* pyomo_lbp follower"
# Another: programs disagree on OBJSENSE and on a constant, so the file minimises and has a column for it.
LEADER_COMMENT = "* pyomo_lbp leader"
SENSES = {"MIN": 1, "MINIMIZE": 1, "MINIMISE": 1, "MAX": -1, "MAXIMIZE": -1, "MAXIMISE": -1}

_VALUE = "value"
# What each kind of bound sets: lower, upper, and whether it makes the column integer.
_BOUNDS: dict[str, tuple[float | str | None, float | str | None, bool]] = {
    "LO": (_VALUE, None, False),
    "UP": (None, _VALUE, False),
    "FX": (_VALUE, _VALUE, False),
    "LI": (_VALUE, None, True),
    "UI": (None, _VALUE, True),
    "FR": (-math.inf, math.inf, False),
    "MI": (-math.inf, None, False),
    "PL": (None, math.inf, False),
    "BV": (0.0, 1.0, True),
}
_FIXED_FIELDS = ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61))
_FIXED_GAPS = ((0, 1), (3, 4), (12, 14), (22, 24), (36, 39), (47, 49), (61, None))
_UNSUPPORTED = {
    "SOS",
    "SETS",
    "QUADOBJ",
    "QMATRIX",
    "QSECTION",
    "QCMATRIX",
    "CSECTION",
    "INDICATORS",
    "GENCONS",
}


def read_mps(text: Text) -> Table:
    """Parse by white space; failing that by the fixed columns, in which names may hold spaces."""
    try:
        return _Reader(text, str.split).read()
    except FileError as free_error:
        try:
            return _Reader(text, _fixed_fields).read()
        except FileError as fixed_error:
            raise max(free_error, fixed_error, key=lambda error: error.line) from None


def _fixed_fields(line: str) -> list[str]:
    if any(line[start:end].strip() for start, end in _FIXED_GAPS):
        return line.split()
    return [word for start, end in _FIXED_FIELDS if (word := line[start:end].strip())]


class _Reader:
    def __init__(self, text: Text, split: Callable[[str], list[str]]) -> None:
        self.text, self.split, self.table = text, split, Table()
        self.line = 0
        self.objective_name: str | None = None
        self.rows: dict[str, tuple[str, Row]] = {}
        self.columns: dict[str, int] = {}
        self.values: dict[str, dict[str, float]] = {"RHS": {}, "RANGES": {}}
        self.vector_names: dict[str, str] = {}
        self.in_marker = False
        self.bounded: set[int] = set()
        self.has_lower: set[int] = set()
        self.negative_upper: dict[int, int] = {}
        self.section = ""

    def error(self, cause: str) -> FileError:
        return self.text.error(self.line, cause)

    def read(self) -> Table:
        handlers: dict[str, Callable[[list[str]], None]] = {
            "NAME": self._name,
            "OBJSENSE": self._sense,
            "OBJNAME": self._objective_name,
            "ROWS": self._row,
            "COLUMNS": self._entries,
            "RHS": self._row_values,
            "RANGES": self._row_values,
            "BOUNDS": self._bound,
        }
        seen: set[str] = set()
        lines = self._content()
        for line in lines:
            words = self.split(line)
            key = words[0].upper()
            # Data may start in the first column and be named like a section, so a header stands alone.
            in_preamble = self.section in ("", "NAME", "OBJSENSE", "OBJNAME")
            takes_value = (key in ("NAME", "OBJNAME") and in_preamble) or (
                key == "OBJSENSE" and len(words) == 2
            )
            if key == "ENDATA" and len(words) == 1:
                if "COLUMNS" not in seen:
                    raise self.error("the file has no COLUMNS section.")
                self._check_trailer(lines)
                return self._finish()
            if key in _UNSUPPORTED and not line[0].isspace() and len(words) <= 2:
                raise self.error(f"section {key} is not supported; both levels must be linear programs.")
            if key in handlers and (len(words) == 1 or takes_value):
                if key in seen:
                    raise self.error(f"there is a second {key} section.")
                seen.add(key)
                self.section = key
                if len(words) > 1:
                    handlers[key](words[1:])
            elif self.section:
                handlers[self.section](words)
            else:
                swapped = key in ("N", "M") or key.startswith("@")
                hint = " This looks like the AUX file; are the two swapped?" if swapped else ""
                raise self.error(f"expected NAME or ROWS, found {quote(words[0])}.{hint}")
        raise self.text.error_at_end("the file ends without ENDATA, so it is truncated or not MPS.")

    def _check_trailer(self, lines: Iterator[str]) -> None:
        """Notes may follow ENDATA, but no more of a model: some programs put quadratic terms there."""
        for line in lines:
            words = line.upper().split()
            if words in (["ROWS"], ["COLUMNS"]) or (words[0] in _UNSUPPORTED and len(words) <= 2):
                raise self.error(
                    f"there is a {words[0]} section after ENDATA. A file holds one linear model."
                )

    def _content(self) -> Iterator[str]:
        for self.line, line in self.text.lines():  # noqa: B020
            if line.startswith(FOLLOWER_COMMENT):
                words = line[len(FOLLOWER_COMMENT) :].upper().split()
                if len(words) == 2 and words[0] in SENSES:
                    self.table.follower_style = (SENSES[words[0]], self.text.number(self.line, words[1]))
            elif line.startswith(LEADER_COMMENT):
                sense, *column = line[len(LEADER_COMMENT) :].split() or [""]
                if sense.upper() in SENSES and len(column) <= 1:
                    self.table.leader_style = (SENSES[sense.upper()], column[0] if column else None)
            elif line[0] != "*" and not line.lstrip().startswith("* "):
                yield line

    def _name(self, words: list[str]) -> None:
        if self.table.name:
            raise self.error(f"expected ROWS, found {quote(words[0])}.")
        self.table.name = " ".join(words)

    def _sense(self, words: list[str]) -> None:
        if len(words) > 1 or words[0].upper() not in SENSES:
            raise self.error(f"OBJSENSE must be MIN or MAX, not {quote(' '.join(words))}.")
        self.table.objective.sense = SENSES[words[0].upper()]

    def _objective_name(self, words: list[str]) -> None:
        self.objective_name = " ".join(words)

    def _row(self, words: list[str]) -> None:
        if len(words) != 2 or words[0].upper() not in ("N", "L", "G", "E"):
            raise self.error(f"expected N, L, G or E and a row name, found {quote(' '.join(words))}.")
        kind, name = words[0].upper(), words[1]
        if name in self.rows:
            raise self.error(f"row {quote(name)} is declared twice. Give each row its own name.")
        row = Row(name)
        self.rows[name] = (kind, row)
        if kind != "N":
            self.table.rows.append(row)
        elif self.objective_name in (None, name):
            self.objective_name = name
        else:
            self.table.free_rows.append((self.line, name, len(self.table.rows)))

    def _entries(self, words: list[str]) -> None:
        if len(words) == 3 and words[1].upper() in ("'MARKER'", '"MARKER"'):
            marker = words[2].strip("'\"").upper()
            if marker not in ("INTORG", "INTEND"):
                raise self.error(f"marker {quote(marker)} is not supported; only INTORG and INTEND are.")
            self.in_marker = marker == "INTORG"
            return
        if len(words) not in (3, 5):
            raise self.error("expected a column name and one or two pairs of row name and value.")
        name, columns = words[0], self.table.columns
        column = self.columns.setdefault(name, len(columns))
        if column == len(columns):
            columns.append(Column(name, integer=self.in_marker))
        elif column != len(columns) - 1:
            raise self.error(f"column {quote(name)} appears twice. Keep its entries together, or rename one.")
        for k in range(1, len(words), 2):
            terms = self._declared(words[k]).terms
            if column in terms:
                raise self.error(f"column {quote(name)} has two entries in row {quote(words[k])}. Keep one.")
            terms[column] = self.text.number(self.line, words[k + 1])

    def _declared(self, name: str) -> Row:
        if name not in self.rows:
            raise self.error(f"row {quote(name)} is not declared under ROWS.")
        return self.rows[name][1]

    def _one_vector(self, name: str) -> None:
        if self.vector_names.setdefault(self.section, name) != name:
            raise self.error(f"{self.section} holds a second set, {quote(name)}. Keep the one that applies.")

    def _row_values(self, words: list[str]) -> None:
        if not 2 <= len(words) <= 5:
            raise self.error("expected a set name and one or two pairs of row name and value.")
        if len(words) % 2:
            self._one_vector(words[0])
        values = self.values[self.section]
        for k in range(len(words) % 2, len(words), 2):
            name = self._declared(words[k]).name
            if name in values:
                raise self.error(f"row {quote(name)} has two {self.section} values. Keep one.")
            value = values[name] = self.text.number(self.line, words[k + 1], infinite=True)
            kind = self.rows[name][0]
            if self.section == "RHS" and math.isinf(value) and kind != ("L" if value > 0 else "G"):
                raise self.error(f"row {quote(name)} cannot have the right-hand side {value}.")

    def _bound(self, words: list[str]) -> None:
        kind = words[0].upper()
        if kind not in _BOUNDS:
            raise self.error(f"bound type {quote(words[0])} is not supported; use {', '.join(_BOUNDS)}.")
        lower, upper, integer = _BOUNDS[kind]
        valued = _VALUE in (lower, upper)
        # The set name may be left out, and a bound that needs no value may still have one.
        named = len(words) == 4 or (len(words) == 3 and not valued and words[2] in self.columns)
        if not 2 + valued <= len(words) <= 4:
            raise self.error(
                f"expected a bound type, set name, column name and value, found {quote(' '.join(words))}."
            )
        if named:
            self._one_vector(words[1])
        name = words[1 + named]
        if name not in self.columns:
            raise self.error(f"column {quote(name)} is not declared under COLUMNS.")
        position = self.columns[name]
        column = self.table.columns[position]
        value = self.text.number(self.line, words[-1], infinite=True) if valued else 0.0
        if lower is not None:
            column.lower = value if isinstance(lower, str) else lower
            self.has_lower.add(position)
        if upper is not None:
            column.upper = value if isinstance(upper, str) else upper
            if column.upper < 0:
                self.negative_upper[position] = self.line
        if column.lower == math.inf or column.upper == -math.inf:
            raise self.error(f"column {quote(name)} cannot have the {kind} bound {value}.")
        column.integer |= integer
        self.bounded.add(position)

    def _finish(self) -> Table:
        table = self.table
        for position in self.negative_upper.keys() - self.has_lower:
            raise self.text.error(
                self.negative_upper[position],
                f"column {quote(table.columns[position].name)} has a negative upper bound and no lower "
                "bound, which some programs read as 0 and others as minus infinity. Add an MI or LO bound.",
            )
        for position, column in enumerate(table.columns):
            if column.integer and position not in self.bounded:
                column.upper = 1.0
        if self.objective_name is not None:
            if self.rows.get(self.objective_name, ("", None))[0] != "N":
                raise self.error(f"OBJNAME names {quote(self.objective_name)}, which is not an N row.")
            table.objective.terms = self.rows[self.objective_name][1].terms
            table.objective.constant = 0.0 - self.values["RHS"].get(self.objective_name, 0.0)
        for row in table.rows:
            kind, side = self.rows[row.name][0], self.values["RHS"].get(row.name, 0.0)
            width = self.values["RANGES"].get(row.name, 0.0 if kind == "E" else math.inf)
            if math.isfinite(side):
                downwards = kind == "L" or (kind == "E" and width < 0)
                row.lower, row.upper = (side - abs(width), side) if downwards else (side, side + abs(width))
        return table
