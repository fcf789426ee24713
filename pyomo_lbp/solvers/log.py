"""The lines of a solve's log."""

from __future__ import annotations

import logging
import math
import threading
import time
from typing import Any

import numpy as np

from pyomo_lbp.algorithms.running.run import Event
from pyomo_lbp.engines.context import Context
from pyomo_lbp.modeling.compiled import CompiledModel
from pyomo_lbp.modeling.trilevel_model import adversarial_of
from pyomo_lbp.program.arrays import Mask
from pyomo_lbp.program.problem import Problem
from pyomo_lbp.solvers.readers import LogLine, Readers
from pyomo_lbp.solvers.report import BilevelReport, event_row
from pyomo_lbp.wording import counted, printable

logger = logging.getLogger("pyomo.lbp")

# The steps of the log, each with the events that it stands for. `iterations` names the events themselves.
STEPS = {
    "first point": ("first point",),
    "relaxation": ("relaxation",),
    "equilibrium": ("face",),
    "local search": ("release", "exchange", "step"),
    "heuristic": (
        "heuristic",
        "penalty",
        "restart",
        "reheat",
        "kick",
        "jump",
        "random",
        "start",
        "ray",
        "walk",
        "dive",
        "repair",
    ),
    "your heuristic": ("user",),
    "tree search": ("search", "decision", "worker", "parts"),
    "method branch": ("pairs", "decisions"),
    "method enumerate": ("enumerate",),
    "method cuts": ("cuts",),
    "method ranges": ("ranges",),
    "method vertices": ("vertices",),
    "MILP solver": ("MILP",),
    "method failed": ("failed",),
    "optimistic ties": ("optimistic",),
    "pessimistic ties": ("worst case",),
    "round": ("round",),
    "progress": ("bound",),
    "end": ("end",),
    "runner-up": ("runner-up",),
}
_STEP_OF = {event: step for step, events in STEPS.items() for event in events}
_ROW = "{:>4}  {:<16} {:>13} {:>13} {:>13} {:>8} {:>7} {:>7} {:>8}"
# After a silence of this long, a timer writes that the work goes on.
_QUIET_SECONDS = 2.0


class Log:
    """A table of steps, with sentences between its rows. Those go to Pyomo's logger too, as INFO.

    Within a `with` block, a timer thread breaks each silence, since one call to a backend can be long.
    """

    def __init__(self, solver: str, context: Context, readers: Readers) -> None:
        self._solver, self._context, self._readers = solver, context, readers
        self._compiled: CompiledModel | None = None
        self._count, self._has_header, self._findings = 0, False, ""
        self._state: dict[str, Any] = {"lps": 0, "nodes": 0}
        self._lock, self._has_ended = threading.RLock(), threading.Event()
        self._written_at = context.started
        self.warnings: list[str] = []

    def __enter__(self) -> Log:
        if self._readers:
            threading.Thread(target=self._break_silences, daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._has_ended.set()
        with self._lock:
            self._readers.close()

    @property
    def is_read(self) -> bool:
        """Whether anything is written or logged."""
        return bool(self._readers) or logger.isEnabledFor(logging.INFO)

    def compiled(self, compiled: CompiledModel) -> None:
        """Take the model, once it has been read."""
        self._state["bound"] = compiled.leader_value(-math.inf)
        self._compiled = compiled

    def presolved(self, problem: Problem, structure: str) -> None:
        """Say in the first line what presolve has left, and what structure that has."""
        assert self._compiled is not None
        sizes = ((one.n, one.matrix.shape[0], len(one.products)) for one in (self._compiled.problem, problem))
        changes = [
            f"{'removed' if before > after else 'added'} {counted(abs(before - after), noun)}"
            for noun, before, after in zip(("variable", "row", "product"), *sizes, strict=True)
            if before != after
        ]
        sentence = f"Presolve {', '.join(changes) or 'removed nothing'}. Structure: {structure}."
        logger.info("%s", sentence)
        self._findings = f". {sentence}"
        if self._has_header:  # a first point has come before
            self._write_sentence(f"      {sentence}")

    def event(self, event: Event) -> None:
        """Write the row of one event."""
        if not self._readers:
            return
        assert self._compiled is not None
        row, remark = event_row(event, self._compiled, self._context.started), ""
        if event.name == "MILP" and event.milp_bound > event.bound:
            remark = f"  MILP bound {self._compiled.leader_value(event.milp_bound):.7g} (not certified)"
        with self._lock:
            self._begin()
            self._state = {key: row[key] for key in ("best", "bound", "gap", "lps", "nodes")}
            # The event of a further start ends in its number.
            step = _STEP_OF.get(event.name.rstrip(" 0123456789"), event.name)
            self._write_row(self._count, step, row["objective"], remark)
            self._count += 1

    def note(self, sentence: str) -> None:
        """Write a sentence between the rows."""
        logger.info("%s", sentence)
        self._write_sentence(f"      {sentence}")

    def warn(self, sentence: str) -> None:
        """Write a sentence that must not be missed. It is also a WARNING, and is kept for the message."""
        logger.warning("%s", sentence)
        self.warnings.append(sentence)
        self._write_sentence(f"      {sentence}")

    def end(self, message: str, report: BilevelReport) -> None:
        """Write the verdict."""
        self._has_ended.set()
        self._write_sentence(message + (f" Proof: {report.proof}." if report.proof else ""))
        if report.leader_objective is not None:
            self._write_sentence(
                f"Leader objective {report.leader_objective:.10g}, "
                f"follower objective {report.follower_objective:.10g}."
            )

    def _break_silences(self) -> None:
        while not self._has_ended.wait(self._written_at + _QUIET_SECONDS - time.monotonic()):
            with self._lock:
                if self._has_ended.is_set() or time.monotonic() < self._written_at + _QUIET_SECONDS:
                    continue
                if self._has_header or self._findings:
                    self._begin()
                    for key in ("lps", "nodes"):  # the context's counts start again while it counts apart
                        self._state[key] = max(self._state[key], getattr(self._context, key))
                    self._write_row("", "working", math.nan)
                else:
                    task = "preparing" if self._compiled else "reading"
                    seconds = time.monotonic() - self._context.started
                    self._write(f"{self._solver} has been {task} the model for {seconds:.0f} s.")

    def _begin(self) -> None:
        """The header waits for the first line, since a model may yet be refused until then."""
        if self._has_header or self._compiled is None:
            return
        program, self._has_header = self._compiled.problem, True
        columns, rows = program.followed[: program.n], program.followed[program.n :]
        hostile, adversary = np.zeros(len(program.lower), dtype=bool), ""
        if self._compiled.levels.adversary:
            hostile = adversarial_of(self._compiled)
            adversary = f"adversary {_size(*np.split(hostile, [program.n]))}; "
        self._write(
            f"{self._solver}: leader {_size(*np.split(~(program.followed | hostile), [program.n]))}; "
            f"{adversary}{counted(len(self._compiled.levels.followers), 'follower')} "
            f"{_size(columns, rows)}{self._findings}"
        )
        self._write(
            _ROW.format("iter", "step", "objective", "best", "bound", "gap", "LPs", "nodes", "seconds")
        )

    def _write_sentence(self, sentence: str) -> None:
        if self._readers:
            with self._lock:
                self._begin()
                self._write(sentence)

    def _write_row(self, number: int | str, step: str, objective: float, remark: str = "") -> None:
        now = self._line("")
        values = (
            f"{value + 0.0:.7g}" if math.isfinite(value) else "" for value in (objective, now.best, now.bound)
        )
        gap = f"{now.gap:.2%}" if now.gap < 10 else ""
        text = _ROW.format(number, step, *values, gap, now.lps, now.nodes, f"{now.seconds:.3f}")
        self._write(text + remark, step=step, objective=objective)

    def _write(self, text: str, **fields: Any) -> None:
        self._written_at = time.monotonic()
        self._readers.write(self._line(text, **fields))

    def _line(self, text: str, **fields: Any) -> LogLine:
        line = LogLine(printable(text))
        vars(line).update(self._state, seconds=time.monotonic() - self._context.started, **fields)
        return line


def _size(columns: Mask, rows: Mask) -> str:
    return f"with {counted(int(columns.sum()), 'variable')} and {counted(int(rows.sum()), 'row')}"
