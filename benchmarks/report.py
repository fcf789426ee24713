"""The table and the picture of a run."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from testbed.peers.solvers import PEERS

_PROOFS = ["optimal", "infeasible", "unbounded"]


def judge(runs: pd.DataFrame, best_known: pd.Series, timelimit: float) -> pd.DataFrame:
    """Add `best` (known or found), `at_best`, and `counted`: the seconds, or the limit if a run failed."""
    runs = runs.copy()
    found = runs.groupby("instance")["cost"].transform("min")
    runs["known"] = runs["instance"].map(best_known).astype(float).fillna(found)
    runs["best"] = np.fmin(found, runs["known"])
    size = runs["best"].abs().clip(lower=1.0)
    runs["at_known"] = runs["cost"] <= runs["known"] + 1e-6 * size
    runs["at_best"] = runs["cost"] <= runs["best"] + 1e-6 * size
    # HiGHS stops at a relative gap of 1e-4 by default.
    beaten = (runs["status"] == "optimal") & (runs["cost"] > runs["best"] + 2e-4 * size)
    runs.loc[beaten | ((runs["status"] == "infeasible") & found.notna()), "status"] = "wrong"
    runs["counted"] = (
        runs["seconds"]
        .clip(upper=timelimit)
        .mask(runs["status"].isin(["maxTimeLimit", "error", "wrong", "notRun"]), timelimit)
    )
    return runs


def tables(runs: pd.DataFrame) -> str:
    """A summary by solver, and the speed-ups, in Markdown."""
    solvers = list(runs["solver"].unique())
    summary = [
        [
            solver,
            f"{_geometric_mean(own['counted']):.3g}",
            f"{own['counted'].median():.3g}",
            own["status"].isin(_PROOFS).sum(),
            (own["status"] == "locallyOptimal").sum(),
            own["cost"].notna().sum(),
            own["at_known"].sum(),
            (own["status"] == "wrong").sum(),
        ]
        for solver, own in runs.groupby("solver", sort=False)
    ]
    header = [
        "Solver",
        "Geometric mean, s",
        "Median, s",
        "Proved global",
        "Proved local only",
        "Verified",
        "At best known",
        "Wrong",
    ]
    parts = [_markdown(header, summary)]

    if (runs["known"] < 0).all():
        shares = (runs["cost"] / runs["known"]).fillna(0.0).groupby(runs["solver"], sort=False)
        rows = [[solver, f"{own.mean():.2%}", f"{own.min():.2%}"] for solver, own in shares]
        parts.append(_markdown(["Solver", "Mean share of the best known profit", "Least share"], rows))

    seconds = runs.pivot(index="instance", columns="solver", values="counted")
    peers = [peer for peer in PEERS if peer in solvers]
    for ours, rivals, label in (
        ("lbp_local", ["bigm_highs"], "bigm_highs"),
        ("lbp_global", peers, "the fastest peer"),
    ):
        if ours in solvers and rivals and set(rivals) <= set(solvers):
            ratio = seconds[rivals].min(axis=1) / seconds[ours]
            losses = ", ".join(
                f"{_as_text(name)} ({1 / value:.1f}x)" for name, value in ratio[ratio < 0.99].items()
            )
            parts.append(
                f"{ours} is {_geometric_mean(ratio):.1f}x as fast as {label}. Slower on: {losses or 'none'}."
            )
    return "\n\n".join(parts) + "\n"


def draw_profile(runs: pd.DataFrame, path: Path) -> None:
    """The share of the instances on which each solver has ended by itself at the best value, over time."""
    ended = runs["at_best"] & runs["status"].isin(["optimal", "locallyOptimal", "feasible"])
    first, last = runs["seconds"].min(), runs["seconds"].max()
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    for solver in runs["solver"].unique():
        steps = np.sort(runs["seconds"][ended & (runs["solver"] == solver)])
        shares = np.arange(len(steps) + 1) / runs["instance"].nunique()
        style = "--" if solver in PEERS else "-"
        axes.step([first, *steps, last], [*shares, shares[-1]], style, where="post", label=solver)
    axes.set(xscale="log", ylim=(0, 1), title="Ended by itself at the best value")
    axes.set(xlabel="seconds", ylabel="share of instances")
    axes.grid(alpha=0.3)
    axes.legend(loc="upper left")
    figure.savefig(path, dpi=110)


def _geometric_mean(values: pd.Series) -> float:
    return float(np.exp(np.log(values).mean()))


def _as_text(name: str) -> str:
    """A file's name such that Markdown shows it as it is."""
    return re.sub(r"[\\`*|<>\[\]&~$]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", " ".join(name.split()))


def _markdown(header: list[str], rows: Iterable[Sequence[object]]) -> str:
    lines: list[Sequence[object]] = [header, ["---"] + ["--:"] * (len(header) - 1), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
