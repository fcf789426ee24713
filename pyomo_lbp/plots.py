"""Pictures of models and solves. They need matplotlib: the extra `plot`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pyomo_lbp.analysis.geometry import Geometry
from pyomo_lbp.engines.highs_model import releasing_highs
from pyomo_lbp.errors import BilevelError, ModelError, OptionError
from pyomo_lbp.modeling.compiled import CompiledModel
from pyomo_lbp.modeling.compiler import compile_model
from pyomo_lbp.modeling.record import as_declared
from pyomo_lbp.solvers.report import BilevelReport

__all__ = ["plot_comparison", "plot_polyhedron", "plot_progress"]

_GREY, _BLUE, _ORANGE, _GREEN, _RED = "#8c8c8c", "#0b4f8a", "#e08214", "#1a9850", "#c0392b"
_STATUS_COLOURS = {"optimal": _GREEN, "locallyOptimal": _BLUE, "feasible": _ORANGE}


@releasing_highs()
def plot_polyhedron(
    model: Any, results: Any = None, *, labels: Mapping[str, Sequence[float]] | None = None, ax: Any = None
) -> Any:
    """Draw a continuous model of two or three variables.

    The picture has the polyhedron of all rows, its bilevel-feasible faces in bold, and the vertices that are
    local and global optima. An unbounded polyhedron is cut off with dotted edges.

    Parameters
    ----------
    model : Block
        A model with a BilevelBlock.
    results : SolverResults, optional
        The results of a solve of this model, whose path is then drawn.
    labels : dict, optional
        Text to put at points, such as `{"A": (0, 1, 0)}`. The axes are in order of declaration.
    ax : Axes, optional
        The Axes to draw on. By default there is a new figure. Three variables need 3D Axes.

    Returns
    -------
    Axes
        The Axes that were drawn on.
    """
    with as_declared(model):
        compiled = compile_model(model)
    compiled.require_optimistic("a plot", "Draw it with ties='optimistic'.")
    compiled.refuse_products("A plot", "Fix a factor of each product, and leave duals and games out.")
    n = compiled.problem.n
    if n not in (2, 3):
        raise ModelError(f"Only two or three variables can be drawn, and the model has {n}. Fix the others.")
    for column in np.flatnonzero(compiled.problem.integer):
        raise ModelError(
            f"Variable '{compiled.variables[column].name}' is integer. Fix or relax it to draw the model."
        )
    path = None if results is None else _path(compiled, _report(results))
    geometry = Geometry(compiled.problem)
    ax = ax or _new_axes(projection="3d" if n == 3 else None)
    if (ax.name == "3d") != (n == 3):
        raise OptionError(f"The model has {n} variables, so ax must be a {n}D Axes.")

    _draw_faces(ax, geometry)
    for vertices, marker, size, colour, label in zip(
        geometry.optima(), "*o", (17, 10), (_GREEN, _ORANGE), ("global optimum", "local optimum"), strict=True
    ):
        if vertices:
            ax.plot(
                *geometry.vertices[vertices].T, marker, ms=size, color=colour, mec="k", zorder=5, label=label
            )
    if path is not None and len(path):
        ax.plot(*path.T, "--.", color=_RED, lw=1.5, ms=9, zorder=6, label="path")
        ax.plot(*path[:1].T, "s", color=_RED, ms=7, zorder=6, label="start")
    for text, place in (labels or {}).items():
        ax.text(*place, f"{text}\n", fontsize=12, ha="center", va="baseline", zorder=7, parse_math=False)
    for axis, var in zip("xyz", compiled.variables, strict=False):
        getattr(ax, f"set_{axis}label")(var.getname(fully_qualified=False), parse_math=False)
    ax.locator_params(nbins=4)
    ax.set_title(compiled.levels.leader.block.name, parse_math=False)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small")
    return ax


def plot_progress(results: Any, *, ax: Any = None) -> Any:
    """Draw the best objective and the proved bound of a solve over time.

    Parameters
    ----------
    results : SolverResults
        The results of one of the three solvers.
    ax : Axes, optional
        The Axes to draw on. By default there is a new figure.

    Returns
    -------
    Axes
        The Axes that were drawn on.
    """
    steps = _report(results).iterations
    ax = ax or _new_axes()
    for column, colour, label in (("best", _BLUE, "best point"), ("bound", _ORANGE, "proved bound")):
        known = steps[np.isfinite(steps[column].astype(float))]
        ax.step(known["seconds"], known[column], ".-", where="post", color=colour, label=label)
    ax.set(
        xlabel="seconds",
        ylabel="leader's objective",
        title=f"{results.solver.name}: {results.solver.termination_condition}",
    )
    low, high = ax.dataLim.intervaly
    if 0 < 10 * low < high:  # else a weak bound flattens the objective's curve
        ax.set_yscale("log")
    ax.grid(alpha=0.3)
    ax.legend()
    return ax


def plot_comparison(table: Any, *, ax: Any = None) -> Any:
    """Draw each solver's time, with its status.

    Parameters
    ----------
    table : DataFrame
        The table that `compare` returned.
    ax : Axes, optional
        The Axes to draw on. By default there is a new figure.

    Returns
    -------
    Axes
        The Axes that were drawn on.
    """
    if not {"status", "seconds", "leader_objective", "gap_to_best"} <= set(getattr(table, "columns", ())):
        raise OptionError("plot_comparison takes the DataFrame that compare() returns.")
    ax = ax or _new_axes(height=1.2 + 0.6 * len(table))
    seconds = table["seconds"].fillna(0.0)
    bars = ax.barh(list(table.index), seconds, color=[_STATUS_COLOURS.get(s, _GREY) for s in table["status"]])
    notes = []
    for row in table.itertuples():
        value = "" if np.isnan(row.leader_objective) else f"\n{row.leader_objective + 0.0:.7g}"
        notes.append(
            f"{row.status}{value}" + (f" ({row.gap_to_best:.2%} from best)" if row.gap_to_best > 1e-6 else "")
        )
    ax.bar_label(bars, notes, padding=5, fontsize="small")
    ax.set(
        xlabel="seconds", xlim=(0, 1.6 * seconds.max() or 1.0), title="Time, status and leader's objective"
    )
    ax.invert_yaxis()
    return ax


def _new_axes(projection: str | None = None, height: float = 4.8) -> Any:
    try:
        from matplotlib import pyplot
    except ImportError:
        raise BilevelError("Plots need matplotlib. Install it with: pip install matplotlib") from None
    return pyplot.figure(figsize=(6.4, height), layout="constrained").add_subplot(projection=projection)


def _report(results: Any) -> BilevelReport:
    report = vars(results).get("bilevel") if hasattr(results, "__dict__") else None
    if not isinstance(report, BilevelReport):
        raise OptionError("Pass the results that lbp_local, lbp_global or lbp_bigm returned.")
    return report


def _path(compiled: CompiledModel, report: BilevelReport) -> Any:
    names, points = [var.name for var in compiled.variables], [p for p in report.iterations["point"] if p]
    if any(set(point) != set(names) for point in points):
        raise OptionError("The results are of a model with other variables. Solve this model first.")
    return np.array([[point[name] for name in names] for point in points])


def _draw_faces(ax: Any, geometry: Geometry) -> None:
    for polygon in geometry.faces(2):
        corners = geometry.vertices[polygon]
        style = (
            {"color": _BLUE, "alpha": 0.35}
            if geometry.is_bilevel_feasible(polygon)
            else {"color": _GREY, "alpha": 0.12}
        )
        if ax.name == "3d":
            from mpl_toolkits.mplot3d.art3d import Poly3DCollection

            ax.add_collection3d(Poly3DCollection([corners], lw=0, **style))
        else:
            ax.fill(*corners.T, lw=0, **style)
    label: str | None = "bilevel feasible"
    for face in (*geometry.faces(1), *geometry.faces(0)):
        ends, cut = geometry.vertices[face].T, geometry.artificial[face].all()
        if geometry.is_bilevel_feasible(face) and not cut:
            ax.plot(*ends, "-" if len(face) > 1 else "o", color=_BLUE, lw=4, ms=6, zorder=4, label=label)
            label = None
        else:
            ax.plot(*ends, ":" if cut else "-", color=_GREY, lw=1)
