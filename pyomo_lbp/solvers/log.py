"""What `tee=True` prints."""

from __future__ import annotations

import math

from pyomo_lbp.algorithms.frame.run import Event
from pyomo_lbp.modeling.compiled import CompiledModel
from pyomo_lbp.program.arrays import Mask
from pyomo_lbp.solvers.report import BilevelReport, event_row

_ROW = "{:>4}  {:<10} {:>13} {:>13} {:>13} {:>8} {:>7} {:>7} {:>8}"


class Log:
    """An iteration table on standard output."""

    def __init__(self, solver: str, compiled: CompiledModel, started: float) -> None:
        self._compiled, self._started, self._count = compiled, started, 0
        program = compiled.program
        columns, rows = program.followed[: program.n], program.followed[program.n :]
        print(
            f"{solver}: leader {_size(~columns, ~rows)}; "
            f"{_counted(len(compiled.levels.followers), 'follower')} {_size(columns, rows)}"
        )
        print(_ROW.format("iter", "step", "objective", "best", "bound", "gap", "LPs", "nodes", "seconds"))

    def event(self, event: Event) -> None:
        """Print one event."""
        row = event_row(event, self._compiled, self._started)
        values = (
            f"{row[key] + 0.0:.7g}" if math.isfinite(row[key]) else ""
            for key in ("objective", "best", "bound")
        )
        gap = f"{row['gap']:.2%}" if row["gap"] < 10 else ""
        print(
            _ROW.format(
                self._count, event.name, *values, gap, event.lps, event.nodes, f"{row['seconds']:.3f}"
            ),
            flush=True,
        )
        self._count += 1

    def end(self, message: str, report: BilevelReport) -> None:
        """Print the verdict."""
        print(message + (f" Proof: {report.proof}." if report.proof else ""))
        if report.leader_objective is not None:
            print(
                f"Leader objective {report.leader_objective:.10g}, "
                f"follower objective {report.follower_objective:.10g}."
            )


def _size(columns: Mask, rows: Mask) -> str:
    return f"with {_counted(int(columns.sum()), 'variable')} and {_counted(int(rows.sum()), 'row')}"


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
