"""A result in a few lines for a reader."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Mapping
from typing import Any

from pyomo_lbp.wording import counted, printable

_LABEL, _WIDTH = 20, 100
_BASIS = {True: ", from checked certificates", False: ", on a MILP solver's word", None: ""}


def summary_fields(report: Any) -> dict[str, str]:
    """What a BilevelReport has to say, by label. What it does not have is left out."""
    work = f"{counted(report.lps, 'LP')} and {counted(report.nodes, 'node')}"
    fields = {
        "Status": report.status,
        "Why": report.message,
        "Proof": report.proof and report.proof + _basis(report),
        "Leader objective": _number(report.leader_objective),
        "Follower objective": _number(report.follower_objective),
        "Worst-case bound": _number(report.worst_case_bound) * (report.leader_objective is None),
        "Bound": _number(report.bound),
        "Gap": f"{100 * report.gap:.3g}%" if math.isfinite(report.gap) else "",
        "Time": f"{report.seconds:.3f} s, for {work}",
        "Method": report.method,
    }
    return {label: text for label, text in fields.items() if text}


def _basis(report: Any) -> str:
    needs_no_milp = report.method == "hulls" and report.proof.startswith("LP ")
    return ", on Qhull's word" if needs_no_milp and not report.certified else _BASIS[report.certified]


def as_columns(fields: Mapping[str, str]) -> str:
    """The labels on the left, and their texts wrapped on the right."""
    wrapper = textwrap.TextWrapper(
        _WIDTH, subsequent_indent=" " * _LABEL, break_long_words=False, break_on_hyphens=False
    )
    lines = []
    for label, text in fields.items():
        wrapper.initial_indent = label.ljust(_LABEL)
        lines += wrapper.wrap(printable(text))
    return "\n".join(lines)


def _number(value: float | None) -> str:
    return f"{value + 0.0:.10g}" if value is not None and math.isfinite(value) else ""
