"""heuristics=: call the user's functions, and complete, answer and verify the decisions that they return."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from pyomo.core.base.var import VarData

from pyomo_lbp.algorithms.composite.choice import local_method
from pyomo_lbp.algorithms.equilibrium.first_steps import step_zero
from pyomo_lbp.algorithms.kinds.table import kind_of, polyhedra_of
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.outcome.verdict import NoOptimum
from pyomo_lbp.algorithms.scheduling.solver import Proposer, Settings, Solver
from pyomo_lbp.algorithms.verification.output import Verified
from pyomo_lbp.engines.context import Stopped
from pyomo_lbp.engines.highs import HighsBackend
from pyomo_lbp.engines.highs_model import release_highs, releasing_highs
from pyomo_lbp.errors import HeuristicError, ModelError, NumericalError
from pyomo_lbp.modeling.linear_model import LinearModel
from pyomo_lbp.program.arrays import Floats, Mask
from pyomo_lbp.reformulations.base import Reformulation
from pyomo_lbp.solvers.current_start import judge_start

# The LPs for the search that completes a decision. More finds a better completion, later.
_COMPLETION_LPS = 300


class _ByVar(Mapping[Any, float]):
    """The values of a point, which cannot be changed."""

    def __init__(self, variables: list[Any], columns: Mapping[int, int], z: Floats) -> None:
        self._variables, self._columns, self._values = variables, columns, z.tolist()

    def __getitem__(self, var: Any) -> float:
        if id(var) not in self._columns:
            raise KeyError(f"'{getattr(var, 'name', var)}' is no single Var that is free and in use.")
        return self._values[self._columns[id(var)]]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._variables)

    def __len__(self) -> int:
        return len(self._variables)


@dataclass(frozen=True)
class HeuristicState:
    """What a function in `heuristics` is given. It is read-only, and in the sense and units of the model.

    Attributes
    ----------
    best : mapping from Var to float, or None
        The best point so far, with the followers' variables too.
    objective : float or None
        The leader's objective at that point.
    bound : float
        A proved bound on the global optimum.
    relaxed : mapping from Var to float, or None
        The leader's best point if integers and the followers' objectives are ignored. It is None if there is
        no such point.
    """

    best: Mapping[Any, float] | None
    objective: float | None
    bound: float
    relaxed: Mapping[Any, float] | None


class UserHeuristics:
    """`best` is the best point that they have led to. `error` is set if one has failed."""

    def __init__(self, functions: Sequence[Callable[[HeuristicState], Any]], linear: LinearModel) -> None:
        self._functions, self._linear, self._compiled = functions, linear, linear.compiled
        self._seen: set[bytes] = set()
        self.best: Verified | None = None
        self.error: HeuristicError | None = None

    def proposers(self, form: Reformulation) -> list[Proposer]:
        """The functions as the methods take them, for the program of `form`."""
        problem = self._compiled.problem

        def verified(values: Floats) -> Floats | None:
            if (found := judge_start(self._linear, values).point) is None:
                return None
            if self.best is None or problem.cost_at(found.point) < problem.cost_at(self.best.point):
                self.best = found
            return form.from_original(found.point)

        decision = problem.seen | (problem.integer & problem.decided)
        return self.proposers_of_plans(form, decision, verified)

    def proposers_of_plans(
        self, form: Reformulation, decision: Mask, judge: Callable[[Floats], Floats | None]
    ) -> list[Proposer]:
        """The same, where `judge` turns feasible values for all of the `decision` into a point."""

        def propose(function: Callable[[HeuristicState], Any], incumbent: Incumbent) -> Floats | None:
            values = self._ask(function, self._state(form, incumbent))
            if values is None or (key := values.tobytes()) in self._seen:
                return None
            self._seen.add(key)
            if np.isnan(values[decision]).any():
                values = self._completed(values)
            return None if values is None else judge(values)

        return [partial(propose, function) for function in self._functions]

    def _state(self, form: Reformulation, incumbent: Incumbent) -> HeuristicState:
        compiled, problem = self._compiled, self._compiled.problem
        points = [form.to_original(incumbent.face.solution.primal)] if incumbent.faces else []
        best = min(points + ([self.best.point] if self.best else []), key=problem.cost_at, default=None)
        relaxed, bound = self._relaxation(form)
        return HeuristicState(
            best=None if best is None else _ByVar(compiled.variables, self._columns, best),
            objective=None if best is None else compiled.leader_value(problem.cost_at(best)),
            bound=compiled.leader_value(max(bound, form.original_cost(incumbent.bound))),
            relaxed=None if relaxed is None else _ByVar(compiled.variables, self._columns, relaxed),
        )

    @cached_property
    def _columns(self) -> dict[int, int]:
        return {id(var): column for column, var in enumerate(self._compiled.variables)}

    def _relaxation(self, form: Reformulation) -> tuple[Floats | None, float]:
        """Its point and its bound, from an LP of its own so that the methods find theirs as they left it."""
        if not hasattr(self, "_relaxed"):
            own, point = Incumbent(form.program.margin), None
            with suppress(NoOptimum, NumericalError):
                point = form.to_original(
                    step_zero(polyhedra_of(form.program, HighsBackend(), self._linear.context), own)
                )
            self._relaxed = point, form.original_cost(own.bound)
        return self._relaxed

    def _ask(self, function: Callable[[HeuristicState], Any], state: HeuristicState) -> Floats | None:
        """The values that a function returns, with NaN for the others. A failure stops the solve."""
        context, name = self._linear.context, getattr(function, "__qualname__", None) or repr(function)
        context.remaining()
        try:
            release_highs()  # the function may run HiGHS itself, with any number of threads
            with releasing_highs():
                returned = function(state)
            return None if returned is None else self._as_values(returned)
        except Exception as error:
            self.error = HeuristicError(
                f"The heuristic '{name}' ended the solve with {type(error).__name__}: {error}. "
                "Mend it, or take it out of heuristics=."
            )
            self.error.__cause__ = error
            context.stop()
            raise Stopped from None

    def _as_values(self, returned: Any) -> Floats | None:
        """The leader's values, rounded and within their bounds. Those of any other Var are passed over."""
        problem = self._compiled.problem
        if not hasattr(returned, "items"):
            raise TypeError(
                f"it returned a {type(returned).__name__}, and not None or a mapping from Vars to numbers"
            )
        values = np.full(problem.n, np.nan)
        for var, value in returned.items():
            if not isinstance(var, VarData):
                raise TypeError(f"it returned the key '{getattr(var, 'name', var)}', which is no single Var")
            if id(var) in self._columns and value is not None:
                values[self._columns[id(var)]] = float(value)
        is_given = np.isfinite(values) & problem.decided
        return (
            np.where(is_given, problem.rounded(np.where(is_given, values, 0.0)), np.nan)
            if is_given.any()
            else None
        )

    def _completed(self, values: Floats) -> Floats | None:
        """The point of a short local solve with the given values held, under optimistic ties."""
        problem, context, is_given = self._compiled.problem, self._linear.context, np.isfinite(values)
        held = replace(problem.with_fixed(is_given, values), integer=problem.integer, pessimistic=())
        try:
            form = LinearModel(replace(self._compiled, problem=held), context).presolved.reformulation
        except ModelError:
            return None
        program, best = form.program, Incumbent(form.program.margin)
        with suppress(NoOptimum, NumericalError), context.allowing(_COMPLETION_LPS):
            local_method(Solver(program, kind_of(program), Settings(HighsBackend()), context, best))
        return form.to_original(best.face.solution.primal) if best.faces else None
