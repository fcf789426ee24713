"""compare: several solvers on one model, side by side."""

from __future__ import annotations

import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from pyomo.opt import SolverFactory, TerminationCondition

from pyomo_lbp.algorithms.outcome.progress import relative_gap
from pyomo_lbp.engines.choice import make_backend
from pyomo_lbp.engines.context import Context, Stopped
from pyomo_lbp.engines.highs_model import releasing_highs
from pyomo_lbp.errors import OptionError
from pyomo_lbp.modeling.compiler import compile_model
from pyomo_lbp.modeling.linear_model import LinearModel
from pyomo_lbp.solvers.options import resolve

if TYPE_CHECKING:
    import pandas as pd

SOLVERS = ("lbp_local", "lbp_global", "lbp_bigm")
_NUMBERS = ["leader_objective", "follower_objective", "gap_to_best", "follower_gap", "bound", "seconds"]


@releasing_highs()
def compare(
    model: Any,
    solvers: Iterable[str] = SOLVERS,
    *,
    timelimit: float | None = None,
    backend: Any = None,
    tee: bool = False,
    options: Mapping[str, Mapping[str, Any]] | None = None,
) -> pd.DataFrame:
    """Run solvers on `model` without changing it.

    Parameters
    ----------
    model : Block
        A model with a BilevelBlock.
    solvers : iterable of str, optional
        Any of `lbp_local`, `lbp_global` and `lbp_bigm`. By default all three are run.
    timelimit : float, optional
        The seconds that each solver may take.
    backend : str or solver, optional
        A Pyomo solver that each uses in place of HiGHS.
    tee : bool, default False
        Whether each prints its log.
    options : dict, optional
        Further options by solver name, such as `{"lbp_bigm": {"big_m": 50}}`.

    Returns
    -------
    DataFrame
        A row for each solver: `status`, `leader_objective`, `follower_objective`, `gap_to_best` (relative),
        `follower_gap`, `bound`, `seconds`, `lps`, `nodes` and `message`. A solver that fails has the status
        `error`. After Ctrl-C, the solvers that had not started have the status `userInterrupt`.

    Raises
    ------
    BilevelError
        If no solver could take the model, or an argument is wrong for all of them.
    """
    import pandas as pd  # slow to import, and the solvers do not need it

    names, options = [solvers] if isinstance(solvers, str) else list(solvers), options or {}
    for name in (*names, *options):
        if name not in SOLVERS:
            raise OptionError(f"compare does not know the solver '{name}'. Choose from {', '.join(SOLVERS)}.")
    shared = {"timelimit": timelimit, "backend": backend, "tee": tee}
    limit = resolve("compare", tuple(shared), shared)["timelimit"]
    make_backend(backend)
    compiled = compile_model(model)
    with suppress(Stopped):  # each solver then finds that out for itself
        LinearModel(compiled, Context(limit)).presolved  # noqa: B018 (raises if a product stays)
    sense = compiled.senses[0]

    rows: dict[str, dict[str, Any]] = {}
    for name in names:
        if any(row["status"] == TerminationCondition.userInterrupt.value for row in rows.values()):
            rows[name] = {"status": TerminationCondition.userInterrupt.value, "message": "Not started."}
        else:
            rows[name] = _row(name, model, {**shared, **options.get(name, {}), "load_solutions": False})
    found = [row for row in rows.values() if row.get("leader_objective") is not None]
    for row in found:
        best = sense * min(sense * other["leader_objective"] for other in found)
        row["gap_to_best"] = (
            0.0
            if abs(best - row["leader_objective"]) <= 1e-9 * (1 + abs(best))
            else relative_gap(best, row["leader_objective"])
        )
    table = pd.DataFrame(
        list(rows.values()), index=list(rows), columns=["status", *_NUMBERS, "lps", "nodes", "message"]
    )
    return table.astype({**dict.fromkeys(_NUMBERS, float), "lps": "Int64", "nodes": "Int64"}).rename_axis(
        "solver"
    )


def _row(name: str, model: Any, options: dict[str, Any]) -> dict[str, Any]:
    started = time.monotonic()
    try:
        results = SolverFactory(name).solve(model, **options)
    except Exception as error:  # whatever a backend raises must not cost the other rows
        return {"status": "error", "seconds": time.monotonic() - started, "message": str(error)}
    report = results.bilevel
    copied = ("leader_objective", "follower_objective", "bound", "seconds", "lps", "nodes")
    return {
        "status": results.solver.termination_condition.value,
        "follower_gap": report.residuals.get("follower_gap"),
        "message": results.solver.message,
        **{field: getattr(report, field) for field in copied},
    }
