"""read_mibs: from a pair of files to a Pyomo model."""

from __future__ import annotations

import math
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import pyomo.core as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from pyomo_lbp.errors import FileError, OptionError
from pyomo_lbp.formats.auxiliary import named_model_file, read_auxiliary
from pyomo_lbp.formats.companions import AUXILIARY_KINDS, MODEL_KINDS, find_companion, split_name
from pyomo_lbp.formats.lp_format import read_lp
from pyomo_lbp.formats.mps import read_mps
from pyomo_lbp.formats.table import Follower, Objective, Table
from pyomo_lbp.formats.text import read_text
from pyomo_lbp.modeling.block import BilevelBlock, checked_ties

# The peak memory of reading and solving, as a multiple of the size of a typical MPS file.
_MEMORY_FACTOR = 20


def read_mibs(
    mps: str | os.PathLike[str],
    aux: str | os.PathLike[str] | None = None,
    *,
    relax_integrality: bool | str = False,
    ties: str = "optimistic",
) -> pyo.ConcreteModel:
    """Read a bilevel instance from an MPS or LP file and its AUX file.

    Parameters
    ----------
    mps : str or path
        The `.mps` or `.lp` file, plain or gzipped. If `aux` is left out, either file of the pair.
    aux : str or path, optional
        The `.aux` or `.txt` file. By default, the one with the same stem.
    relax_integrality : bool or "follower", default False
        True makes every variable continuous, and "follower" only the follower's. This changes the problem.
    ties : {"optimistic", "pessimistic"}, default "optimistic"
        The follower's tie rule, as for BilevelBlock. The files do not hold one.

    Returns
    -------
    ConcreteModel
        It has `bilevel.leader.x` and `bilevel.follower.y`, which are indexed by column name. Each level
        has an `objective`, and `rows` that are indexed by row name.

    Raises
    ------
    BilevelError
        If a file cannot be read. The message gives the file, the line and the cause.
    """
    if isinstance(relax_integrality, str) and relax_integrality != "follower":
        raise OptionError(f"relax_integrality is {relax_integrality!r}. Give False, True or 'follower'.")
    checked_ties(ties)
    with suppress(MemoryError), PauseGC():
        model = _read(Path(mps), aux, relax_integrality)
        model.bilevel.ties = ties
        return model
    # Raised out here, so that what was read so far has been freed.
    raise FileError(
        mps,
        0,
        f"there is not enough memory to read this. Allow about {_MEMORY_FACTOR} times the size of the "
        "uncompressed file.",
    )


def _read(path: Path, aux: str | os.PathLike[str] | None, relax_integrality: bool | str) -> pyo.ConcreteModel:
    kind, text = split_name(path)[1], read_text(path)
    if kind in AUXILIARY_KINDS and aux is None:
        aux_text = text
        text = read_text(find_companion(path, MODEL_KINDS, named_model_file(text)))
    elif kind in MODEL_KINDS:
        aux_text = read_text(find_companion(path, AUXILIARY_KINDS) if aux is None else Path(aux))
    elif kind in AUXILIARY_KINDS:
        raise FileError(path, 0, "this is an AUX file. Are the two swapped? Give the model file first.")
    else:
        raise FileError(path, 0, "the name must end in .mps, .lp, .aux or .txt, with or without .gz.")
    stem, kind = split_name(text.path)
    table = read_lp(text) if kind == ".lp" else read_mps(text)
    follower = read_auxiliary(aux_text, table, text.path)
    _restore_leader(table, follower)
    return build_model(stem, table, follower, relax_integrality)


def _restore_leader(table: Table, follower: Follower) -> None:
    """Give the leader's objective the sense and constant that write_mibs recorded. Its optima stay."""
    if table.leader_style is None:
        return
    (sense, carrier), objective, last = table.leader_style, table.objective, len(table.columns) - 1
    in_use = last in follower.objective.terms or any(last in row.terms for row in table.rows)
    if [(one.name, one.lower, one.upper) for one in table.columns[-1:]] == [
        (carrier, 1.0, 1.0)
    ] and not in_use:
        objective.constant += objective.terms.pop(last, 0.0)
        table.columns.pop()
    flip = sense * objective.sense
    terms = {j: flip * cost for j, cost in objective.terms.items()}
    table.objective = Objective(sense, flip * objective.constant + 0.0, terms)


def build_model(
    name: str, table: Table, follower: Follower, relax_integrality: bool | str
) -> pyo.ConcreteModel:
    """The Pyomo model of a table and its follower."""
    model = pyo.ConcreteModel(name=name)
    model.bilevel = BilevelBlock()
    upper, lower = model.bilevel.leader, model.bilevel.follower
    followed, followed_rows = follower.objective.terms, set(follower.rows)
    upper.x = pyo.Var([column.name for j, column in enumerate(table.columns) if j not in followed])
    lower.y = pyo.Var([column.name for j, column in enumerate(table.columns) if j in followed])
    variables = [
        (lower.y if j in followed else upper.x)[column.name] for j, column in enumerate(table.columns)
    ]
    for j, (var, column) in enumerate(zip(variables, table.columns, strict=True)):
        var.bounds = (_finite(column.lower), _finite(column.upper))
        is_relaxed = j in followed if relax_integrality == "follower" else relax_integrality
        if column.integer and not is_relaxed:
            var.domain = pyo.Binary if (column.lower, column.upper) == (0, 1) else pyo.Integers

    def linear(terms: dict[int, float], constant: float = 0.0) -> Any:
        parts = [MonomialTermExpression((value, variables[j])) for j, value in terms.items() if value]
        return LinearExpression([*parts, constant] if constant else parts)

    for block, objective in ((upper, table.objective), (lower, _as_written(follower.objective, table))):
        block.objective = pyo.Objective(
            expr=linear(objective.terms, objective.constant), sense=objective.sense
        )
        rows = [row for i, row in enumerate(table.rows) if (i in followed_rows) == (block is lower)]
        block.rows = pyo.Constraint([row.name for row in rows])
        for row in rows:
            if row.lower == row.upper:
                block.rows[row.name] = (linear(row.terms), row.upper)
            elif math.isfinite(row.lower) or math.isfinite(row.upper):
                block.rows[row.name] = (_finite(row.lower), linear(row.terms), _finite(row.upper))
    return model


def _as_written(objective: Objective, table: Table) -> Objective:
    """The same preferences, in the sense and with the constant that write_mibs recorded."""
    sense, constant = table.follower_style or (objective.sense, 0.0)
    return Objective(
        sense, constant, {j: sense * objective.sense * cost for j, cost in objective.terms.items()}
    )


def _finite(bound: float) -> float | None:
    return bound if math.isfinite(bound) else None
