"""The part of a solve that the three plugins share."""

from __future__ import annotations

import logging
import math
import re
import time
from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

from pyomo.common.gc_manager import PauseGC
from pyomo.opt import OptSolver, SolverResults
from threadpoolctl import threadpool_limits

from pyomo_lbp.algorithms.diagnostics.infeasible_follower import may_be_attacker
from pyomo_lbp.algorithms.outcome.verdict import Status
from pyomo_lbp.algorithms.running.run import Outcome, or_in_hand, run, stopped_early
from pyomo_lbp.algorithms.running.structure import describe_structure
from pyomo_lbp.algorithms.running.worst_case import minding_the_worst_case
from pyomo_lbp.algorithms.scheduling.solver import Method, Settings
from pyomo_lbp.engines.choice import make_backend
from pyomo_lbp.engines.context import Context, Stopped
from pyomo_lbp.engines.highs_model import releasing_highs
from pyomo_lbp.engines.milp_run import require_milp_solver
from pyomo_lbp.engines.pool import local_pool
from pyomo_lbp.engines.workers import worker_count
from pyomo_lbp.errors import OptionError
from pyomo_lbp.modeling.compiled import CompiledModel
from pyomo_lbp.modeling.compiler import compile_model
from pyomo_lbp.modeling.linear_model import Form, LinearModel
from pyomo_lbp.modeling.warnings import worst_case_left_out
from pyomo_lbp.solvers.as_written import infeasible_decision, with_true_cause
from pyomo_lbp.solvers.causes import cause_of, cost_of_ties
from pyomo_lbp.solvers.early import EarlyPoints
from pyomo_lbp.solvers.heuristics import UserHeuristics
from pyomo_lbp.solvers.loading import dual_suffixes
from pyomo_lbp.solvers.log import Log
from pyomo_lbp.solvers.options import COMMON, resolve
from pyomo_lbp.solvers.ranges import widest_ranges
from pyomo_lbp.solvers.readers import Readers
from pyomo_lbp.solvers.report import BilevelReport
from pyomo_lbp.solvers.results import make_results
from pyomo_lbp.version import __version__

logger = logging.getLogger("pyomo.lbp")


class BilevelSolver(OptSolver):
    """Compile the model, run a method on it, verify, and report. The model's structure is never changed."""

    NAME: ClassVar[str]
    # The method that a result names, unless a global one took the lead.
    METHOD: ClassVar[str]
    OPTIONS: ClassVar[tuple[str, ...]]
    PRESOLVES: ClassVar[bool] = True
    TAKES_ADVERSARY: ClassVar[bool] = False
    IS_GLOBAL: ClassVar[bool] = False

    def __init__(self, **keywords: Any) -> None:
        # SolverFactory turns an error here into a mere warning, so options are checked in solve().
        super().__init__(type=self.NAME, options=keywords.pop("options", None))
        keywords.pop("solver_io", None)
        self.options.update(keywords)

    def version(self) -> tuple[int, ...]:
        """The version of the package."""
        return tuple(map(int, re.findall(r"\d+", __version__)))

    def _check(self, linear: LinearModel, options: dict[str, Any]) -> None:
        """Raise ModelError for what this solver does not take."""
        linear.require_lp_followers(self.NAME)
        linear.compiled.require_optimistic(self.NAME)

    def _method(
        self, linear: LinearModel, options: dict[str, Any], settings: Settings, log: Log
    ) -> tuple[Method, Settings]:
        """What to run, and the `settings` with this solver's own options."""
        raise NotImplementedError

    def _advice(self, linear: LinearModel, options: dict[str, Any], outcome: Outcome) -> str:
        """What would most likely help, after a limit or Ctrl-C."""
        raise NotImplementedError

    @releasing_highs()
    def solve(
        self, model: Any, *, options: Mapping[str, Any] | str | None = None, **keywords: Any
    ) -> SolverResults:
        """Solve a model that holds a BilevelBlock or a TrilevelBlock, and load the best point onto it.

        Any option may be a keyword, an entry of `options`, or an entry of `self.options`, in that order of
        precedence. Every solver takes the options under "Other Parameters", and has some of its own.

        Parameters
        ----------
        model : Block
            The model. Only the values of its variables, and its import Suffixes, are changed.
        options : dict or str, optional
            Options by name, or a string of `name=value`.
        **keywords : dict
            Further options.

        Returns
        -------
        SolverResults
            Pyomo's results, which print as a short summary. Their attribute `bilevel` is a `BilevelReport`.

        Other Parameters
        ----------------
        timelimit : float, optional
            The seconds after which the solve stops.
        tee : bool, default False
            Whether to print the log.
        logfile : str or path, optional
            A file to write the log to.
        callback : callable, optional
            It is called with each `LogLine`, and stops the solve by returning True.
        threads : int, optional
            The most threads that a MILP solver may use.
        backend : str or solver, optional
            A Pyomo solver to use in place of HiGHS.
        load_solutions : bool, default True
            If it is false, the point stays in the results for `model.solutions.load_from`.
        report_timing : bool, default False
            Whether to print the total time and the backend's.

        Raises
        ------
        BilevelError
            If the model or an option is not supported. The model is left as it was. Also if one of the
            `heuristics` has raised, and then the best point has been loaded.
        """
        started = time.monotonic()
        layers = (self._as_mapping(options), self._as_mapping(keywords.pop("options_string", None)))
        settings = resolve(self.NAME, COMMON + self.OPTIONS, self.options, *layers, keywords)
        backend = make_backend(settings["backend"])
        context = Context(settings["timelimit"], settings.get("node_limit", math.inf), started)
        context.threads = settings["threads"] and int(settings["threads"])
        context.milp_solver = settings.get("milp_solver", context.milp_solver)
        require_milp_solver(context.milp_solver)
        readers = Readers(context, settings["tee"], settings["logfile"], settings["callback"])
        with context.catching_ctrl_c(), Log(self.NAME, context, readers) as log:
            walking = time.monotonic()
            compiled = compile_model(model, takes_adversary=self.TAKES_ADVERSARY)
            # Loading a point takes about as long as walking the model did.
            context.keep_back("loading", time.monotonic() - walking)
            linear = LinearModel(compiled, context, is_global=self.IS_GLOBAL)
            for name in dual_suffixes(compiled):
                compiled.require_duals(f"The Suffix '{name}'")
            self._check(linear, settings)
            log.compiled(compiled)
            context.log = log.note
            users = UserHeuristics(settings.get("heuristics", ()), linear)
            with _executor_for(settings, context) as executor:
                outcome = self._outcome(linear, settings, Settings(backend, executor=executor), log, users)
            remarks = cause_of(linear, outcome) + cost_of_ties(linear, outcome)
            context.finishing()
            remarks += ["The callback asked to stop."] * (
                readers.has_stopped and outcome.verdict.status is Status.INTERRUPTED
            )
            if users.error:
                remarks.append(str(users.error))
            elif outcome.verdict.status.is_stop:
                remarks.append(self._advice(linear, settings, outcome))
            outcome = _with_remarks(outcome, compiled, remarks + log.warnings)
            with PauseGC():
                report = BilevelReport(compiled, outcome, context, self.METHOD)
                log.end(outcome.verdict.message, report)
                readers.raise_error()
                results = make_results(self.NAME, compiled, outcome, report, settings["load_solutions"])
            if users.error:
                raise users.error
            results.solver.wallclock_time = report.seconds = time.monotonic() - started
        if settings["report_timing"]:
            print(f"{report.seconds:.3f} s in {self.NAME}, {report.backend_seconds:.3f} s in the backend")
        return results

    def _outcome(
        self,
        linear: LinearModel,
        options: dict[str, Any],
        settings: Settings,
        log: Log,
        users: UserHeuristics,
    ) -> Outcome:
        problem, context = linear.compiled.problem, linear.context
        may_attack = may_be_attacker(problem, linear.compiled.in_followers_objectives)
        early = EarlyPoints(linear)
        try:
            if self.PRESOLVES:
                early.find(log.event)
            form = linear.presolved if self.PRESOLVES else Form(problem, linear.as_written)
            if log.is_read and self.PRESOLVES:
                log.presolved(form.problem, describe_structure(form.reformulation.program, context))
            left_out = infeasible_decision(linear) if may_attack and form.hides_infeasibility else None
            method, settings = self._method(linear, options, settings, log)
        except Stopped:
            return early.added_to(stopped_early(context))
        settings = early.for_method(settings, form.reformulation)
        method = partial(minding_the_worst_case, form.problem if may_attack else None, method)
        settings = replace(settings, heuristics=users.proposers(form.reformulation))
        outcome = run(
            problem, form.reformulation, method, settings, context, log.event, scaled=linear.scaled_problem
        )
        outcome = or_in_hand(early.added_to(outcome), problem, users.best)
        if outcome.verdict.status is Status.INFEASIBLE and form.problem is not problem:
            return replace(outcome, verdict=with_true_cause(outcome.verdict, linear))
        if left_out is not None and outcome.verdict.status is not Status.UNBOUNDED:
            return replace(outcome, infeasible_decision=left_out)
        return outcome

    def _as_mapping(self, options: Any) -> Mapping[str, Any]:
        try:
            return self._options_string_to_dict(options) if isinstance(options, str) else dict(options or {})
        except (TypeError, ValueError):
            raise OptionError(f"options is {options!r}. Give a dict, or a string of name=value.") from None


@contextmanager
def _executor_for(options: Mapping[str, Any], context: Context) -> Iterator[Executor | None]:
    """The user's, or else a pool for the workers other than this process."""
    given, workers = options.get("executor"), int(options.get("workers", 1))
    if given is not None and workers > 1:
        raise OptionError("workers= and executor= both say where the work is done. Leave one of them out.")
    if given is not None and hasattr(given, "get_executor"):  # a Dask Client
        given = given.get_executor()
    executor = local_pool(workers - 1) if workers > 1 else given
    if executor is None:
        yield None
        return
    context.cores += worker_count(executor)
    # NumPy's own threads gain nothing here, and would spin on the workers' cores.
    with threadpool_limits(1, "blas"):
        yield executor


def _with_remarks(outcome: Outcome, compiled: CompiledModel, remarks: list[str]) -> Outcome:
    """The outcome with the remarks, and what only the model's names can say, added to its message."""
    sentences = [outcome.verdict.message, *remarks]
    if outcome.verdict.imprecise:
        sentences.append(widest_ranges(compiled))
    if outcome.milp_bound > outcome.bound:
        bound = compiled.leader_value(outcome.milp_bound)
        sentences.append(f"The MILP solver had reached the bound {bound:.7g}, which is not certified.")
    if outcome.infeasible_decision is not None:
        sentences.append(
            worst_case_left_out(compiled.problem, compiled.variables, outcome.infeasible_decision)
        )
        logger.warning("%s", sentences[-1])
    return replace(outcome, verdict=replace(outcome.verdict, message=" ".join(sentences + compiled.warnings)))
