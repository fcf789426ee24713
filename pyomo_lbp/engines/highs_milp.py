"""HiGHS's MILP solver, kept to the limits."""

from __future__ import annotations

import atexit
import math
import os
import signal
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

import highspy
import numpy as np

from pyomo_lbp.engines.context import Context, Stopped
from pyomo_lbp.engines.highs_model import load, set_options, status_of
from pyomo_lbp.engines.interface import Ending, MixedIntegerSolution, Watcher
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.program.arrays import Floats
from pyomo_lbp.program.milp import MixedIntegerProgram, is_narrow

_Status = highspy.HighsModelStatus
_ENDINGS = {
    _Status.kOptimal: Ending.SOLVED,
    _Status.kObjectiveTarget: Ending.ON_TARGET,
    _Status.kInfeasible: Ending.INFEASIBLE,
    **dict.fromkeys((_Status.kUnbounded, _Status.kUnboundedOrInfeasible), Ending.UNBOUNDED_OR_INFEASIBLE),
    **dict.fromkeys((_Status.kTimeLimit, _Status.kInterrupt, _Status.kSolutionLimit), Ending.STOPPED),
}
# Below an integrality tolerance of 1e-7, HiGHS has been seen to cut off the optimum.
_MILP_OPTIONS = {"mip_rel_gap": 1e-7, "mip_abs_gap": 1e-9, "mip_feasibility_tolerance": 1e-7}
# The options that turn off the heuristics which cost a fixed time, or a MILP of their own.
NO_COSTLY_HEURISTICS: dict[str, Any] = {
    f"mip_heuristic_run_{name}": False for name in ("feasibility_jump", "rins", "rens", "root_reduced_cost")
}
# The most nodes that HiGHS takes as a limit.
MOST_NODES = highspy.kHighsIInf
# HiGHS takes no LP with a matrix entry of this size.
_REFUSED_ENTRY = 1e15
_POLL_SECONDS, _WIND_DOWN_SECONDS, _WATCH_SECONDS = 0.02, 0.08, 1.0
# The work between two of HiGHS's polls at the root, besides that for its entries, and its share at a node.
_STEP_TICKS, _NODE_SHARE = 3000, 0.2


class Step(NamedTuple):
    """The state of a MILP solve at one of HiGHS's polls."""

    nodes: int
    bound: float
    point: Floats | None


def solve_milp(
    milp: MixedIntegerProgram,
    context: Context,
    options: dict[str, Any] | None = None,
    watcher: Watcher | None = None,
    between_steps: Callable[[Step], None] | None = None,
    start: Floats | None = None,
) -> MixedIntegerSolution:
    """Solve a MILP to a zero gap, or until the context or a limit among the further `options` stops it.

    `between_steps` gets each step of the solver, in order, while that goes on in its thread. If the
    context allows only one thread, the solver waits for it instead. `start` is a feasible point.
    """
    highs = load(milp.matrix, milp.cost, milp.lower, milp.upper, milp.integer)
    options = _MILP_OPTIONS | (options or {})
    if context.threads:
        options["threads"] = min(
            options.get("threads", context.threads), context.threads, os.cpu_count() or 1
        )
    set_options(highs, options)
    if start is not None:
        highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
    highs.setOptionValue("time_limit", context.remaining())  # unlike an LP, a MILP is timed from zero
    checks_presolve = options.get("presolve") != "off" and not is_narrow(milp.matrix.data)
    run = _Run(highs, checks_presolve, takes_turns=context.threads == 1 and between_steps is not None)

    def count(step: Step) -> None:
        context.ticks += (_STEP_TICKS + milp.matrix.nnz / 2) * (_NODE_SHARE if step.nodes else 1.0)
        if between_steps:
            between_steps(step)

    if not run.wait(context, watcher, count):
        return MixedIntegerSolution(Ending.STOPPED, run.point, run.bound)
    status = _Status(status_of(highs))
    if status not in _ENDINGS:
        raise NumericalError(f"HiGHS ended the MILP with {status.name}.")
    info = highs.getInfo()
    context.nodes += max(info.mip_node_count, 0)
    found = info.primal_solution_status == highspy.kSolutionStatusFeasible
    if milp.integer.any():
        bound = info.mip_dual_bound
    else:
        bound = info.objective_function_value if status == _Status.kOptimal else -math.inf
    point = np.array(highs.getSolution().col_value) if found else None
    return MixedIntegerSolution(_ENDINGS[status], point, bound)


def _avoid_unsafe_presolve(highs: Any) -> None:
    """Turn presolve off if it would multiply badly scaled entries into one that HiGHS's LP solver refuses.

    HiGHS 1.16 does not notice that refusal, and crashes the interpreter at the root node.
    """
    highs.presolve()
    if np.abs(highs.getPresolvedLp().a_matrix_.value_).max(initial=0.0) >= _REFUSED_ENTRY:
        highs.setOptionValue("presolve", "off")


class _Run:
    """HiGHS in a thread, with its latest point and bound.

    Some phases of a MILP solve ignore the time limit and interrupts for seconds. Such a run is left to stop
    by itself.
    """

    def __init__(self, highs: Any, checks_presolve: bool, takes_turns: bool) -> None:
        self._highs, self._is_stopped, self._has_ended = highs, False, threading.Event()
        self._checks_presolve, self._takes_turns = checks_presolve, takes_turns
        self.point: Floats | None = None
        # None follows the last step. Each step that was counted earns a turn.
        self.bound, self._steps, self._turns = -math.inf, SimpleQueue[Step | None](), threading.Semaphore(0)
        highs.cbMipInterrupt.subscribe(self._on_poll)
        highs.cbMipImprovingSolution.subscribe(self._on_point)

    def wait(self, context: Context, watcher: Watcher | None, count: Callable[[Step], None]) -> bool:
        """Start the run, and say whether it ended in time. Each step is counted, however late."""
        thread, started = threading.Thread(target=self._run, daemon=True), time.monotonic()
        watch_at, seconds = started + _WATCH_SECONDS, context.backend_seconds
        _RUNNING.add(self)
        try:
            thread.start()
            # Not `join`, which takes the thread for dead once Ctrl-C has raised inside it.
            while not context.is_up:
                with suppress(Empty):
                    if (step := self._steps.get(timeout=_POLL_SECONDS)) is None:
                        break
                    count(step)
                    self._turns.release()
                if watcher and time.monotonic() >= watch_at:
                    watch_at += _WATCH_SECONDS
                    watcher(self.bound)
        except KeyboardInterrupt:
            context.stop()
        except Stopped:  # the point so far is still wanted
            pass
        finally:
            self._stop()
        has_ended = self._has_ended.wait(_WIND_DOWN_SECONDS)
        if has_ended:
            thread.join()
        context.backend_seconds = seconds + time.monotonic() - started
        return has_ended

    def end(self) -> None:
        """Stop the run, however long that takes."""
        self._stop()
        self._has_ended.wait()

    def _stop(self) -> None:
        self._is_stopped = True
        self._turns.release()

    def _run(self) -> None:
        try:
            if self._checks_presolve:
                _avoid_unsafe_presolve(self._highs)
            self._highs.run()
            self._highs.resetGlobalScheduler(False)  # this thread's workers
        finally:
            self._highs = None  # it holds the callbacks, which hold this object
            _RUNNING.discard(self)
            self._has_ended.set()
            self._steps.put(None)

    def _on_poll(self, call: Any) -> None:
        self.bound = call.data_out.mip_dual_bound
        self._steps.put(Step(call.data_out.mip_node_count, self.bound, self.point))
        if self._takes_turns and not self._is_stopped:
            self._turns.acquire()
        call.interrupt(self._is_stopped)

    def _on_point(self, call: Any) -> None:
        self.point = np.array(call.data_out.mip_solution)


_RUNNING: set[_Run] = set()


@atexit.register
def _end_runs() -> None:
    """A run that calls back into an interpreter that is shutting down aborts it, so none may be left."""
    if _RUNNING:
        with suppress(ValueError):  # only the main thread can do this
            signal.signal(signal.SIGINT, signal.SIG_IGN)
        for run in list(_RUNNING):
            run.end()
