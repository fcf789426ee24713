"""A single-level linear program with its names, as an MPS or LP file holds it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field


@dataclass(slots=True)
class Column:
    """A variable."""

    name: str
    lower: float = 0.0
    upper: float = math.inf
    integer: bool = False


@dataclass(slots=True)
class Row:
    """A constraint; `terms` maps column positions to coefficients."""

    name: str
    lower: float = -math.inf
    upper: float = math.inf
    terms: dict[int, float] = field(default_factory=dict)


@dataclass
class Objective:
    """An objective; `sense` is 1 to minimise and -1 to maximise."""

    sense: int = 1
    constant: float = 0.0
    terms: dict[int, float] = field(default_factory=dict)


@dataclass
class Table:
    """The rows and columns of both levels with the leader's objective.

    `free_rows` are the extra N rows of an MPS file, as (line, name, number of constraints before it).
    `follower_style` is the sense and constant with which to show the follower's objective, if recorded.
    `leader_style` is the leader's sense and the name of the column that carries its constant, if recorded.
    """

    name: str = ""
    columns: list[Column] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)
    objective: Objective = field(default_factory=Objective)
    free_rows: list[tuple[int, str, int]] = field(default_factory=list)
    follower_style: tuple[int, float] | None = None
    leader_style: tuple[int, str | None] | None = None


@dataclass
class Follower:
    """Which columns and rows of a Table are the follower's; the columns are the keys of its objective."""

    objective: Objective
    rows: list[int]
