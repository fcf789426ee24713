"""What `tee=True` prints."""

from __future__ import annotations

import logging
import math

from pyomo_lbp.algorithms.methods.run import Event
from pyomo_lbp.modeling.compiled import CompiledModel
from pyomo_lbp.program.arrays import Mask
from pyomo_lbp.program.problem import Problem
from pyomo_lbp.solvers.report import BilevelReport, event_row
from pyomo_lbp.wording import counted

logger = logging.getLogger("pyomo.lbp")

_ROW = "{:>4}  {:<10} {:>13} {:>13} {:>13} {:>8} {:>7} {:>7} {:>8}"


class Log:
    """An iteration table on standard output, if `tee` is set. Notes go to Pyomo's logger too, as INFO."""

    def __init__(self, solver: str, compiled: CompiledModel, started: float, tee: bool) -> None:
        self._solver, self._compiled, self._started, self._tee = solver, compiled, started, tee
        self._count, self._has_header, self._findings = 0, False, ""

    @property
    def is_read(self) -> bool:
        """Whether anything is printed or logged."""
        return self._tee or logger.isEnabledFor(logging.INFO)

    def presolved(self, problem: Problem, structure: str) -> None:
        """Say in the first line what presolve has left, and what structure that has."""
        given = self._compiled.problem
        sizes = ((one.n, one.matrix.shape[0], len(one.products)) for one in (given, problem))
        changes = [
            f"{'removed' if before > after else 'added'} {counted(abs(before - after), noun)}"
            for noun, before, after in zip(("variable", "row", "product"), *sizes, strict=True)
            if before != after
        ]
        sentence = f"Presolve {', '.join(changes) or 'removed nothing'}. Structure: {structure}."
        logger.info("%s", sentence)
        self._findings = f". {sentence}"

    def event(self, event: Event) -> None:
        """Print one event."""
        if not self._tee:
            return
        row = event_row(event, self._compiled, self._started)
        values = (
            f"{row[key] + 0.0:.7g}" if math.isfinite(row[key]) else ""
            for key in ("objective", "best", "bound")
        )
        gap = f"{row['gap']:.2%}" if row["gap"] < 10 else ""
        line = _ROW.format(
            self._count, event.name, *values, gap, event.lps, event.nodes, f"{row['seconds']:.3f}"
        )
        if event.name == "MILP" and event.milp_bound > event.bound:
            line += f"  MILP bound {self._compiled.leader_value(event.milp_bound):.7g} (not certified)"
        self._print(line)
        self._count += 1

    def note(self, sentence: str) -> None:
        """Print a sentence between the rows."""
        logger.info("%s", sentence)
        self._print(f"      {sentence}")

    def end(self, message: str, report: BilevelReport) -> None:
        """Print the verdict."""
        self._print(message + (f" Proof: {report.proof}." if report.proof else ""))
        if report.leader_objective is not None:
            self._print(
                f"Leader objective {report.leader_objective:.10g}, "
                f"follower objective {report.follower_objective:.10g}."
            )

    def _print(self, line: str) -> None:
        """The header waits for the first line, since a model may yet be refused until then."""
        if not self._tee:
            return
        if not self._has_header:
            program, self._has_header = self._compiled.problem, True
            columns, rows = program.followed[: program.n], program.followed[program.n :]
            print(
                f"{self._solver}: leader {_size(~columns, ~rows)}; "
                f"{counted(len(self._compiled.levels.followers), 'follower')} {_size(columns, rows)}"
                f"{self._findings}"
            )
            print(_ROW.format("iter", "step", "objective", "best", "bound", "gap", "LPs", "nodes", "seconds"))
        print(line, flush=True)


def _size(columns: Mask, rows: Mask) -> str:
    return f"with {counted(int(columns.sum()), 'variable')} and {counted(int(rows.sum()), 'row')}"
