"""Read the AUX file, in any dialect, and resolve it against the model file."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Container, Iterator
from pathlib import Path
from typing import NamedTuple

from pyomo_lbp.errors import FileError
from pyomo_lbp.formats.mps import SENSES
from pyomo_lbp.formats.table import Column, Follower, Objective, Row, Table
from pyomo_lbp.formats.text import Text, quote

_KEYS = {key: key for key in ("N", "M", "LC", "LR", "LO", "OS", "IC", "IB")}
_KEYS |= {"@NUMVARS": "N", "@NUMCONSTRS": "M", "@NUMCONSTR": "M", "@OBJSENSE": "OS"}
_SINGLE = ("N", "M", "OS", "IB")
_LISTS = {"@VARSBEGIN": "LC", "@CONSTRSBEGIN": "LR", "@CONSTRBEGIN": "LR", "@CONSTSBEGIN": "LR"}
_ENDS = ("@VARSEND", "@CONSTRSEND", "@CONSTREND", "@CONSTSEND")
_LABELS = ("@NAME", "@MPS", "@LP")
_INDEX = re.compile(r"[+-]?[0-9]{1,18}")


class _Word(NamedTuple):
    line: int
    word: str


def named_model_file(text: Text) -> str | None:
    """The file name that an @MPS or @LP tag gives, without any folder."""
    match = re.search(r"^[^\S\n]*@(?:MPS|LP)\s+([^@\s][^\n]*)", text.content, re.IGNORECASE | re.MULTILINE)
    return re.split(r"[/\\]", match[1].strip())[-1] if match else None


def read_auxiliary(text: Text, table: Table, model_path: Path) -> Follower:
    """The follower that `text` describes. In the interdiction dialect, this also completes `table`."""
    fields, by_name = _fields(text, table)
    for key, meaning in (("N", "@NUMVARS: the number of follower variables"), ("M", "@NUMCONSTRS: its rows")):
        if key not in fields:
            raise text.error_at_end(f"there is no {key} or {meaning}. Is the file truncated?")
    for count, key, what in (("N", "LC", "variables"), ("N", "LO", "costs"), ("M", "LR", "rows")):
        line, word = fields[count][0]
        if not _INDEX.fullmatch(word):
            raise text.error(line, f"expected a count, found {quote(word)}.")
        if int(word) != len(fields[key]):
            raise text.error(
                line, f"{word} follower {what} are announced, but {len(fields[key])} are listed."
            )
    if "OS" not in fields and not by_name:
        raise text.error_at_end("there is no OS. Add 'OS 1' if the follower minimises, 'OS -1' if not.")
    sense = 1
    for line, word in fields["OS"]:
        if text.number(line, word) not in (1, -1):
            raise text.error(line, f"OS must be 1 (minimise) or -1 (maximise), not {quote(word)}.")
        sense = int(text.number(line, word))

    if "IC" in fields or "IB" in fields:
        _add_interdiction(text, table, fields["IC"], fields["IB"])
    if not by_name and _all_indices(fields["LR"]):
        _refuse_ambiguous_rows(table, fields["LR"], model_path)
    free_rows = {name for _, name, _ in table.free_rows}
    wanted_rows = [row for row in fields["LR"] if _INDEX.fullmatch(row.word) or row.word not in free_rows]
    columns = _positions(text, fields["LC"], [column.name for column in table.columns], "column", by_name)
    rows = _positions(text, wanted_rows, [row.name for row in table.rows], "row", by_name)
    costs = [text.number(*cost) for cost in fields["LO"]]
    return Follower(Objective(sense, 0.0, dict(zip(columns, costs, strict=True))), rows)


def _words(text: Text) -> Iterator[_Word]:
    """The words of the file, less comments and the free text that follows @NAME, @MPS and @LP."""
    in_label = False
    for number, line in text.lines():
        words = line.split()
        if words[0] in ("#", "*") or (in_label and not words[0].startswith("@")):
            in_label &= words[0] in ("#", "*")
            continue
        in_label = False
        for position, word in enumerate(words):
            yield _Word(number, word)
            if word.upper() in _LABELS:
                in_label = position == len(words) - 1
                break


def _fields(text: Text, table: Table) -> tuple[dict[str, list[_Word]], bool]:
    """The values under each index-based key, and whether the file lists its members by name."""
    known: dict[str, Container[str]] = {
        "LC": {column.name for column in table.columns},
        "LR": {row.name for row in table.rows},
    }
    fields: dict[str, list[_Word]] = defaultdict(list)
    open_list, by_name, words = "", False, _words(text)

    def value_after(item: _Word) -> _Word:
        value = next(words, None)
        if value is None:
            raise text.error(item.line, f"the file ends without a value for {quote(item.word)}.")
        return value

    for item in words:
        tag = item.word.upper()
        # Inside a list, a member may be called N, M or OS.
        is_member = bool(open_list) and item.word in known[open_list]
        if is_member and tag in _KEYS and any(word.word == item.word for word in fields[open_list]):
            is_member = False
        if is_member or (open_list and tag not in _KEYS and not tag.startswith("@")):
            fields[open_list].append(item)
            if open_list == "LC":
                fields["LO"].append(value_after(item))
                text.number(*fields["LO"][-1])
        elif tag in _KEYS:
            key, value = _KEYS[tag], value_after(item)
            if key == "OS" and value.word.upper() in SENSES:
                value = value._replace(word=str(SENSES[value.word.upper()]))
            elif tag == "@OBJSENSE" and not _INDEX.fullmatch(value.word):
                raise text.error(value.line, f"@OBJSENSE must be MIN or MAX, not {quote(value.word)}.")
            if key in _SINGLE and key in fields and fields[key][0].word != value.word:
                raise text.error(item.line, f"{tag} is given twice, with different values.")
            if key not in ("LC", "LR"):
                text.number(*value)
            fields[key].append(value)
        elif tag in _LISTS:
            open_list, by_name = _LISTS[tag], True
        elif tag in _ENDS or tag in _LABELS:
            open_list = ""
        else:
            swapped = tag in ("NAME", "ROWS", "MINIMIZE", "MAXIMIZE")
            hint = " This looks like the model file; are the two swapped?" if swapped else ""
            raise text.error(item.line, f"{quote(item.word)} is not a key of the AUX format.{hint}")
    return fields, by_name


def _all_indices(words: list[_Word]) -> bool:
    return all(_INDEX.fullmatch(word) for _, word in words)


def _positions(text: Text, words: list[_Word], names: list[str], kind: str, by_name: bool) -> list[int]:
    position_of = {name: position for position, name in enumerate(names)}
    by_index = not by_name and _all_indices(words)
    found: dict[int, int] = {}
    for line, word in words:
        position = int(word) if by_index else position_of.get(word)
        if position is None and not by_name and _INDEX.fullmatch(word):
            position = int(word)
        if position is None:
            raise text.error(line, f"the model file has no {kind} {quote(word)}.")
        if not 0 <= position < len(names):
            raise text.error(
                line, f"{kind} index {word} is out of range: the model has 0 to {len(names) - 1}."
            )
        if position in found:
            raise text.error(line, f"{kind} {quote(word)} is listed twice; see line {found[position]}.")
        found[position] = line
    return list(found)


def _refuse_ambiguous_rows(table: Table, indices: list[_Word], model_path: Path) -> None:
    last = max((int(word) for _, word in indices), default=-1)
    for line, name, rows_before in table.free_rows:
        if rows_before <= last and rows_before < len(table.rows):
            raise FileError(
                model_path,
                line,
                f"{quote(name)} is a second N row, and programs disagree on whether LR indices count it. "
                "Remove the row, or list the follower's rows by name.",
            )


def _add_interdiction(text: Text, table: Table, costs: list[_Word], budget: list[_Word]) -> None:
    """Put a leader binary for each column ahead of them, and add the budget and the linking rows."""
    n = len(table.columns)
    if not budget or len(costs) != n:
        raise text.error(
            (costs or budget)[-1].line,
            f"an interdiction file needs IB and one IC for each of the {n} columns; it has "
            f"{len(budget)} IB and {len(costs)} IC.",
        )
    taken = {row.name for row in table.rows}

    def unused(name: str) -> str:
        while name in taken:
            name += "_"
        taken.add(name)
        return name

    links = []
    for j, column in enumerate(table.columns):
        if math.isinf(column.upper):
            raise text.error(
                costs[j].line, f"column {quote(column.name)} needs an upper bound to be interdicted."
            )
        links.append(
            Row(unused(f"interdict_{column.name}"), upper=column.upper, terms={j: column.upper, n + j: 1})
        )
    for row in table.rows:
        row.terms = {n + j: value for j, value in row.terms.items()}
    spending = {j: text.number(*cost) for j, cost in enumerate(costs)}
    table.rows = [Row(unused("budget"), upper=text.number(*budget[0]), terms=spending), *table.rows, *links]
    table.columns = [Column(column.name, 0.0, 1.0, True) for column in table.columns] + table.columns
    table.free_rows = [(line, name, before + 1) for line, name, before in table.free_rows]
    old = table.objective
    table.objective = Objective(
        old.sense, 0.0 - old.constant, {n + j: -value for j, value in old.terms.items()}
    )
