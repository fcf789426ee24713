"""write_mibs: from a Pyomo model to free MPS and name-based AUX."""

from __future__ import annotations

import gzip
import math
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.highs_model import releasing_highs
from pyomo_lbp.errors import FileError, ModelError
from pyomo_lbp.formats.atomic import write_all
from pyomo_lbp.formats.companions import split_name
from pyomo_lbp.formats.mps import FOLLOWER_COMMENT, LEADER_COMMENT
from pyomo_lbp.modeling.compiled import CompiledModel
from pyomo_lbp.modeling.compiler import compile_model
from pyomo_lbp.modeling.linear_model import LinearModel
from pyomo_lbp.modeling.restated import source_of
from pyomo_lbp.program.arrays import INFINITY

_INTEGERS_BEGIN, _INTEGERS_END = "    MARKER  'MARKER'  'INTORG'", "    MARKER  'MARKER'  'INTEND'"
_OBJECTIVE = "objective"
_LONGEST_NAME = 100
# Words that some reader of MPS or AUX would take for a keyword.
_RESERVED = (
    "name objsense objname rows columns rhs ranges bounds endata sos sets quadobj qmatrix qsection qcmatrix "
    f"csection indicators gencons marker bnd rng n m lc lr lo os ic ib {_OBJECTIVE}"
).split()


@releasing_highs()
def write_mibs(model: Any, mps: str | os.PathLike[str]) -> tuple[Path, Path]:
    """Write `model` as an MPS file and a name-based AUX file of the same stem.

    Several followers are written as one, which has the same responses. If anything fails, no file is changed.

    Parameters
    ----------
    model : Block
        A model with a BilevelBlock. Integer follower variables are allowed.
    mps : str or path
        A path that ends in `.mps` or `.mps.gz`.

    Returns
    -------
    tuple of Path
        The MPS file and the AUX file.

    Raises
    ------
    BilevelError
        If the model is not supported or the files cannot be written.
    """
    path = Path(mps)
    stem, kind = split_name(path)
    if kind != ".mps":
        raise FileError(path, 0, "the name must end in .mps or .mps.gz.")
    compiled = compile_model(model)
    _check_writable(compiled)
    names = _safe_names(map(readable_name, compiled.variables)) + _safe_names(
        map(readable_name, compiled.constraints)
    )
    (title,) = _safe_names([stem])
    data = "\n".join(_mps_lines(compiled, names, title)).encode()
    aux = "\n".join(_aux_lines(compiled, names, title, " ".join(path.name.splitlines())))
    aux_path = path.with_name(stem + ".aux")
    packed = gzip.compress(data, mtime=0) if path.suffix.lower() == ".gz" else data
    write_all({path: packed, aux_path: aux.encode(errors="replace")})
    return path, aux_path


def readable_name(component: Any) -> str:
    """The name from the file for what read_mibs made, and else the component's name without its blocks."""
    component = source_of(component)
    parent = component.parent_component()
    from_file = parent.name in (
        "bilevel.leader.x",
        "bilevel.follower.y",
        "bilevel.leader.rows",
        "bilevel.follower.rows",
    )
    if from_file and isinstance(component.index(), str):
        return component.index()
    return re.sub(r"^[^.\[]+(\[[^\]]*\])?\.(?:leader|follower)\.(.*)", r"\2\1", component.name)


def _safe_names(names: Iterable[str]) -> list[str]:
    """ASCII names without spaces or quotes that differ even when case is ignored."""
    taken, repeats, safe = set(_RESERVED), Counter[str](), []
    for name in names:
        plain = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
        stem = re.sub(
            r"[^A-Za-z0-9_.()-]+", "_", re.sub(r"['\"]", "", plain).replace("[", "(").replace("]", ")")
        )
        candidate = stem = (stem if re.match(r"[A-Za-z_]", stem) else "_" + stem)[:_LONGEST_NAME]
        while candidate.lower() in taken:
            repeats[stem.lower()] += 1
            candidate = f"{stem}_{repeats[stem.lower()] + 1}"
        taken.add(candidate.lower())
        safe.append(candidate)
    return safe


def _check_writable(compiled: CompiledModel) -> None:
    program = compiled.problem
    compiled.require_optimistic("MPS and AUX files", "Write it as optimistic, and give ties= to read_mibs.")
    LinearModel(compiled, Context()).refuse_products(
        "write_mibs", "Apply lbp.bigm, and write that MILP with the model's own write()."
    )
    for row in np.flatnonzero(program.lower[program.n :] > program.upper[program.n :]):
        raise ModelError(
            f"'{compiled.constraints[row].name}' has its lower limit above its upper limit, which MPS cannot "
            "express. Write it as two constraints."
        )
    if abs(program.constant) >= INFINITY:
        raise ModelError(
            f"'{compiled.levels.leader.objective.name}' has a constant that MPS would read as infinite. "
            "Leave it out."
        )
    for rows, sources in (
        (program.matrix, compiled.constraints),
        (
            compiled.objectives,
            [level.objective for level in (compiled.levels.leader, *compiled.levels.followers)],
        ),
    ):
        for entry in np.flatnonzero(np.abs(rows.data) >= INFINITY):
            source = sources[np.searchsorted(rows.indptr, entry, side="right") - 1]
            raise ModelError(
                f"'{source.name}' has a coefficient that MPS would read as infinite. Rescale it."
            )


def _mps_lines(compiled: CompiledModel, names: list[str], title: str) -> Iterator[str]:
    program, n = compiled.problem, compiled.problem.n
    lower, upper = program.lower.tolist(), program.upper.tolist()
    rows = list(zip(names[n:], lower[n:], upper[n:], strict=True))
    if len(compiled.senses) == 2:
        sense = "min" if compiled.senses[1] > 0 else "max"
        yield f"{FOLLOWER_COMMENT} {sense} {float(compiled.offsets[1])!r}"
    carrier = _safe_names([*names[:n], "constant"])[-1] if program.constant else ""
    if compiled.senses[0] < 0 or carrier:
        yield f"{LEADER_COMMENT} {'min' if compiled.senses[0] > 0 else 'max'} {carrier}".rstrip()
    yield f"NAME {title} FREE"  # without the last word, CBC guesses at fixed columns
    yield from ("ROWS", f" N  {_OBJECTIVE}")
    for name, low, high in rows:
        yield f" {'E' if low == high else 'G' if math.isfinite(low) else 'L'}  {name}"

    yield "COLUMNS"
    by_column, costs = program.matrix.tocsc(), (program.cost + 0.0).tolist()
    starts, row_of, values = by_column.indptr.tolist(), by_column.indices.tolist(), by_column.data.tolist()
    for j, name in enumerate(names[:n]):
        if program.integer[j]:
            yield _INTEGERS_BEGIN
        if costs[j] or starts[j] == starts[j + 1]:
            yield f"    {name}  {_OBJECTIVE}  {costs[j]!r}"
        for entry in range(starts[j], starts[j + 1]):
            yield f"    {name}  {names[n + row_of[entry]]}  {values[entry]!r}"
        if program.integer[j]:
            yield _INTEGERS_END
    if carrier:
        line = f"    {carrier}  {_OBJECTIVE}  {program.constant!r}"
        # One continuous column would turn off MibS's cuts for pure integer programs.
        yield from (_INTEGERS_BEGIN, line, _INTEGERS_END) if program.integer.any() else (line,)

    yield "RHS"
    for name, low, high in rows:
        if side := low if math.isfinite(low) else min(high, 1e30):
            yield f"    RHS  {name}  {side!r}"
    ranges = [f"    RNG  {name}  {high - low!r}" for name, low, high in rows if 0 < high - low < math.inf]
    if ranges:
        yield from ("RANGES", *ranges)

    yield "BOUNDS"
    for j, name in enumerate(names[:n]):
        if lower[j] == -math.inf and upper[j] == math.inf:
            yield f" FR BND  {name}"
            continue
        # Readers disagree on the defaults for integers and under a negative upper bound, so spell those out.
        if lower[j] or upper[j] < 0:
            yield f" LO BND  {name}  {lower[j]!r}" if math.isfinite(lower[j]) else f" MI BND  {name}"
        if math.isfinite(upper[j]) or program.integer[j]:
            yield f" UP BND  {name}  {upper[j]!r}" if math.isfinite(upper[j]) else f" PL BND  {name}"
    if carrier:
        yield f" FX BND  {carrier}  1.0"
    yield "ENDATA\n"


def _aux_lines(compiled: CompiledModel, names: list[str], title: str, mps_name: str) -> Iterator[str]:
    program, n = compiled.problem, compiled.problem.n
    columns, rows = np.flatnonzero(program.followed[:n]), n + np.flatnonzero(program.followed[n:])
    yield from ("@NUMVARS", str(len(columns)), "@NUMCONSTRS", str(len(rows)), "@VARSBEGIN")
    yield from (f"{names[j]} {float(program.follower_cost[j])!r}" for j in columns)
    yield from ("@VARSEND", "@CONSTRSBEGIN", *(names[i] for i in rows), "@CONSTRSEND")
    yield from ("@NAME", title, "@MPS", ("./" if mps_name.startswith("@") else "") + mps_name + "\n")
