"""Read the CPLEX LP format."""

from __future__ import annotations

import math
import re
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from pyomo_lbp.errors import FileError
from pyomo_lbp.formats.table import Column, Row, Table
from pyomo_lbp.formats.text import Text, quote

_SECTIONS = {
    "minimize": r"min(?:imi[sz]e|imum)?",
    "maximize": r"max(?:imi[sz]e|imum)?",
    "rows": r"subject\s+to|such\s+that|s\.t\.|st\.?",
    "bounds": r"bounds?",
    "general": r"gen(?:erals?)?|integers?",
    "binary": r"bin(?:ary|aries)?",
    "unsupported": r"semi-continuous|semis?|sos|lazy\s+constraints|user\s+cuts|general\s+constraints",
    "end": r"end",
}
_HEADER = re.compile(
    r"\s*(?:"
    + "|".join(f"(?P<{name}>{words})" for name, words in reversed(_SECTIONS.items()))
    + r")(?=\s|$)",
    re.IGNORECASE,
)
# After a keyword, these show that it is a name after all.
_NAME_FOLLOWER = re.compile(r"\s*(?:[:<>=+-]|free\b)", re.IGNORECASE)
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+(?:[.,][0-9]*)*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?|(?i:inf(?:inity)?)(?![^\s:<>=+-]))"
    r"|(?P<relation><=|=<|>=|=>|==|[<>=])|(?P<sign>[+-])|(?P<colon>:)"
    r"|(?P<name>[^\s:<>=+\-*^\[\]][^\s:<>=+\-*^]*)|(?P<other>\S)"
)


class _Token(NamedTuple):
    kind: str
    word: str
    line: int


def read_lp(text: Text) -> Table:
    """Parse an LP file. Columns are in order of appearance."""
    return _Reader(text).read()


def _tokens(text: Text) -> Iterator[_Token]:
    first = True
    for number, line in text.lines():
        line = line.partition("\\")[0]
        header = _HEADER.match(line)
        is_sense = header is not None and header.lastgroup in ("minimize", "maximize")
        if header and (first if is_sense else not _NAME_FOLLOWER.match(line, header.end())):
            yield _Token("section", str(header.lastgroup), number)
            line, first = line[header.end() :], False
        for match in _TOKEN.finditer(line):
            yield _Token(str(match.lastgroup), match.group(), number)


class _Reader:
    def __init__(self, text: Text) -> None:
        self.text, self.table = text, Table()
        self.tokens = _tokens(text)
        self.ahead: deque[_Token] = deque()
        self.columns: dict[str, int] = {}
        self.row_names: set[str] = set()

    def read(self) -> Table:
        first = self._take()
        if first.kind != "section" or first.word not in ("minimize", "maximize"):
            raise self._unexpected(first, "Minimize or Maximize")
        objective = self.table.objective
        objective.sense = 1 if first.word == "minimize" else -1
        self._label()
        objective.terms, objective.constant = self._expression()
        statements = {
            "rows": self._row,
            "bounds": self._bound,
            "general": self._general,
            "binary": self._binary,
        }
        while (section := self._expect("section", "a sign or a section").word) != "end":
            while self._peek().kind != "section":
                if section not in statements:
                    raise self.text.error(
                        self._peek().line, "this section is not supported; use linear rows."
                    )
                statements[section]()
        for token in self.tokens:
            raise self.text.error(token.line, "there is more after End. A file holds one linear model.")
        for position, row in enumerate(self.table.rows):
            if not row.name:
                row.name = f"c{position + 1}"
                while row.name in self.row_names:
                    row.name += "_"
        return self.table

    def _peek(self, offset: int = 0) -> _Token:
        while len(self.ahead) <= offset:
            token = next(self.tokens, None)
            if token is None:
                raise self.text.error_at_end(
                    "the file ends without End, so it is truncated or not an LP file."
                )
            self.ahead.append(token)
        return self.ahead[offset]

    def _take(self) -> _Token:
        self._peek()
        return self.ahead.popleft()

    def _expect(self, kind: str, wanted: str) -> _Token:
        token = self._take()
        if token.kind != kind:
            raise self._unexpected(token, wanted)
        return token

    def _unexpected(self, token: _Token, wanted: str) -> FileError:
        hint = " Only linear terms are supported." if token.kind == "other" else ""
        return self.text.error(token.line, f"expected {wanted}, found {quote(token.word)}.{hint}")

    def _label(self) -> str:
        if self._peek().kind not in ("name", "number") or self._peek(1).kind != "colon":
            return ""
        name = self._take().word
        self._take()
        return name

    def _column(self) -> int:
        name = self._expect("name", "a variable").word
        if name not in self.columns:
            self.columns[name] = len(self.columns)
            self.table.columns.append(Column(name))
        return self.columns[name]

    def _sign(self) -> float:
        sign = 1.0
        while self._peek().kind == "sign":
            sign *= -1.0 if self._take().word == "-" else 1.0
        return sign

    def _number(self, *, infinite: bool) -> float:
        sign, token = self._sign(), self._expect("number", "a number")
        return sign * self.text.number(token.line, token.word, infinite=infinite)

    def _expression(self) -> tuple[dict[int, float], float]:
        terms: dict[int, float] = {}
        constant, more = 0.0, self._peek().kind not in ("section", "relation")
        while more:
            value = self._sign()
            has_number = self._peek().kind == "number"
            if has_number:
                value *= self._number(infinite=False)
            if has_number and self._peek().kind != "name":
                constant += value
            else:
                column = self._column()
                terms[column] = terms.get(column, 0.0) + value
            more = self._peek().kind == "sign"
        return terms, constant

    def _leading_limit(self, target: Row | Column) -> bool:
        """Read `number relation`, if that is what comes next."""
        offset = self._peek().kind == "sign"
        if self._peek(offset).kind != "number" or self._peek(offset + 1).kind != "relation":
            return False
        after = offset + 2 + (self._peek(offset + 2).kind == "sign")
        if self._peek(after).kind == "number":
            follower = self._peek(after + 1)
            if follower.kind != "name" or follower.line != self._peek(after).line:
                return False  # a row without variables, such as 0 <= 4
        value = self._number(infinite=True)
        self._limit(target, self._take(), value, reverse=True)
        return True

    def _trailing_limit(self, target: Row | Column, *, required: bool) -> None:
        if required or self._peek().kind == "relation":
            relation = self._expect("relation", "a sign, <=, >= or =")
            self._limit(target, relation, self._number(infinite=True), reverse=False)

    def _limit(self, target: Row | Column, relation: _Token, value: float, *, reverse: bool) -> None:
        less, greater = "<" in relation.word, ">" in relation.word
        if reverse:
            less, greater = greater, less
        if not less:
            target.lower = value
        if not greater:
            target.upper = value
        if target.lower == math.inf or target.upper == -math.inf:
            raise self.text.error(relation.line, f"nothing can meet the limit {value}.")

    def _row(self) -> None:
        line = self._peek().line
        row = Row(self._label())
        if row.name and row.name in self.row_names:
            raise self.text.error(
                line, f"row {quote(row.name)} is declared twice. Give each row its own name."
            )
        self.row_names.add(row.name)
        limited = self._leading_limit(row)
        row.terms, constant = self._expression()
        self._trailing_limit(row, required=not limited)
        following = self._peek()
        if following.kind != "section" and following.line == line and self._peek(1).kind != "colon":
            raise self._unexpected(following, "the end of the row; keep variables left of the relation")
        if row.lower > row.upper:
            raise self.text.error(line, "the lower limit of this row is above its upper limit.")
        row.lower, row.upper = row.lower - constant, row.upper - constant
        self.table.rows.append(row)

    def _bound(self) -> None:
        given = Column("", math.nan, math.nan)
        limited = self._leading_limit(given)
        column = self.table.columns[self._column()]
        if not limited and self._peek().word.lower() == "free":
            self._take()
            given.lower, given.upper = -math.inf, math.inf
        else:
            self._trailing_limit(given, required=not limited)
        column.lower = column.lower if math.isnan(given.lower) else given.lower
        column.upper = column.upper if math.isnan(given.upper) else given.upper

    def _general(self) -> Column:
        column = self.table.columns[self._column()]
        column.integer = True
        return column

    def _binary(self) -> None:
        column = self._general()
        column.lower, column.upper = max(column.lower, 0.0), min(column.upper, 1.0)
