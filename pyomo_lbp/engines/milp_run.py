"""The one way to run a MILP: in a thread, in steps that can be counted, and within the limits."""

from __future__ import annotations

import atexit
import importlib.util
import math
import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from queue import Empty, SimpleQueue
from typing import NamedTuple

import numpy as np

from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.gurobi_milp import solve_in_gurobi
from pyomo_lbp.engines.gurobi_model import Environment
from pyomo_lbp.engines.highs_milp import solve_in_highs
from pyomo_lbp.engines.interface import Watcher
from pyomo_lbp.engines.milp import Emphasis, Ending, MilpOptions, MilpSolver, MixedIntegerSolution
from pyomo_lbp.engines.scip_milp import solve_in_scip
from pyomo_lbp.errors import BackendError, OptionError
from pyomo_lbp.program.arrays import Floats
from pyomo_lbp.program.milp import MixedIntegerProgram

# By their names for the option `milp_solver`.
MILP_SOLVERS: dict[str, MilpSolver] = {
    "highs": solve_in_highs,
    "gurobi": solve_in_gurobi,
    "scip": solve_in_scip,
}
_POLL_SECONDS, _WIND_DOWN_SECONDS, _WATCH_SECONDS = 0.02, 0.08, 1.0
# The work of a step at the root, that for each column or row and for each entry, and the share of it at a
# node.
_STEP_TICKS, _TICKS_PER_LINE, _TICKS_PER_ENTRY, _NODE_SHARE = 3000, 4.0, 0.2, 0.12
# With all of its heuristics, a solver takes so many times as long.
_WITH_HEURISTICS = 2.0
# A longer lead makes more use of an idle core, and takes more from the caller if there is none.
_LEAD = 300


class Step(NamedTuple):
    """The nodes, the bound and the best point of a MILP solve so far. A step at the root has the `work` 1."""

    nodes: int
    bound: float
    point: Floats | None
    work: float = 0.0


def require_milp_solver(name: str) -> None:
    """Raise OptionError unless the solver is installed, and has a licence if it needs one."""
    if name == "highs":
        return
    package = {"gurobi": "gurobipy", "scip": "pyscipopt"}[name]
    try:
        importlib.import_module(package)
        if name == "gurobi":
            Environment({})
    except ImportError:
        cause = f"needs the package {package}. Install that with 'pip install {package}'"
    except BackendError as error:
        cause = f"cannot be used. {error} Renew or set up its licence"
    else:
        return
    raise OptionError(f"milp_solver='{name}' {cause}, or leave milp_solver= out to use HiGHS.")


def solve_milp(
    milp: MixedIntegerProgram, context: Context, options: MilpOptions, watcher: Watcher | None = None
) -> MixedIntegerSolution:
    """Run a MILP to its end, or to a limit."""
    with MilpRun(milp, context, options) as run:
        for _ in run.steps(watcher):
            pass
    return run.solution()


def _ticks_of_a_step(milp: MixedIntegerProgram) -> float:
    """Presolve removes the columns that are fixed, and about that share of all else."""
    n = len(milp.cost)
    left = np.count_nonzero(milp.lower[:n] < milp.upper[:n]) / max(n, 1)
    return _STEP_TICKS + left * (_TICKS_PER_LINE * len(milp.lower) + _TICKS_PER_ENTRY * milp.matrix.nnz)


class MilpRun:
    """The context's MILP solver at work in a thread, from now until `stop` or the end of a `with` block.

    Its steps are queued, so the caller sees the same ones however the threads are timed. The solver waits
    once it is `lead` steps ahead of the caller, or one if the context allows only one thread. Some phases of
    a MILP solve ignore the time limit and interrupts for seconds. Such a run is left to stop by itself.
    """

    def __init__(
        self, milp: MixedIntegerProgram, context: Context, options: MilpOptions, lead: int = _LEAD
    ) -> None:
        threads = context.threads and min(context.threads, os.cpu_count() or 1)
        self.options = replace(options, seconds=context.remaining(), threads=threads)
        self._milp, self._context = milp, context
        self.is_stopped, self._has_ended = False, threading.Event()
        # The solver's last step, and the ticks of those that the caller has taken.
        self._latest, self.ticks, self._step_ticks = Step(0, -math.inf, None), 0.0, _ticks_of_a_step(milp)
        if options.emphasis is Emphasis.POINTS:
            self._step_ticks *= _WITH_HEURISTICS
        self._result: MixedIntegerSolution | Exception | None = None
        # A sentence is for the log, and None follows the last step.
        self._queue = SimpleQueue[Step | str | None]()
        self._turns = threading.Semaphore(0 if context.threads == 1 else lead)
        threading.Thread(target=self._run, daemon=True).start()

    def __enter__(self) -> MilpRun:
        self._started, self._seconds = time.monotonic(), self._context.backend_seconds
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        # Not `join`, which takes the thread for dead once Ctrl-C has raised inside it.
        self._has_ended.wait(_WIND_DOWN_SECONDS)
        self._context.backend_seconds = self._seconds + time.monotonic() - self._started

    def steps(self, watcher: Watcher | None = None) -> Iterator[Step]:
        """Each step in order, with its work counted. They end with the solve, or at a limit."""
        context, watch_at = self._context, time.monotonic() + _WATCH_SECONDS
        while not context.is_up and (news := self._next()) is not None:
            if isinstance(news, Step):
                context.ticks += self._step_ticks * news.work - self.ticks
                self.ticks = self._step_ticks * news.work
                yield news
                self._turns.release()
            elif news:
                context.log_once(news)
            if watcher and time.monotonic() >= watch_at:
                watch_at = time.monotonic() + _WATCH_SECONDS
                watcher(self._latest.bound)

    def solution(self) -> MixedIntegerSolution:
        """After the block: the solver's answer, or how far it had got. Raises what the solver raised."""
        if isinstance(self._result, Exception):
            raise self._result
        return self._result or MixedIntegerSolution(Ending.STOPPED, self._latest.point, self._latest.bound)

    def on_step(self, nodes: int, bound: float) -> None:
        """For the solver, as its `Listener`."""
        last = self._latest
        work = _NODE_SHARE * max(nodes - last.nodes, 0) if nodes else 1.0
        self._latest = Step(nodes, bound, last.point, last.work + work)
        if not work:  # a solver may call several times at a node, or once for many
            return
        self._queue.put(self._latest)
        if not self.is_stopped:
            self._turns.acquire()

    def on_point(self, point: Floats) -> None:
        """The same."""
        self._latest = self._latest._replace(point=point)

    def end(self) -> None:
        """Stop the run, however long that takes."""
        self.stop()
        self._has_ended.wait()

    def _next(self) -> Step | str | None:
        """An empty sentence stands for no news."""
        try:
            return self._queue.get(timeout=_POLL_SECONDS)
        except Empty:
            return ""
        except KeyboardInterrupt:  # the point so far is still wanted
            self._context.stop()
            return None

    def stop(self) -> None:
        """Tell the solver to stop, without waiting for that."""
        self.is_stopped = True
        self._turns.release()

    def _run(self) -> None:
        _RUNNING.add(self)
        try:
            self._result = self._solved()
        except Exception as error:  # it is raised again in the caller's thread
            self._result = error
        finally:
            _RUNNING.discard(self)
            self._has_ended.set()
            self._queue.put(None)

    def _solved(self) -> MixedIntegerSolution:
        try:
            return MILP_SOLVERS[self._context.milp_solver](self._milp, self.options, self)
        except BackendError as error:
            self._queue.put(f"HiGHS solves each MILP that the chosen solver refuses. {error}")
        return solve_in_highs(self._milp, self.options, self)


_RUNNING: set[MilpRun] = set()


@atexit.register
def _end_runs() -> None:
    """A run that calls back into an interpreter that is shutting down aborts it, so none may be left."""
    if _RUNNING:
        with suppress(ValueError):  # only the main thread can do this
            signal.signal(signal.SIGINT, signal.SIG_IGN)
        for run in list(_RUNNING):
            run.end()
