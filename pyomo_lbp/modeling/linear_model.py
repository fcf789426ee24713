"""A compiled model without products, and with bounds on its links. Finding that form can take many LPs."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from types import SimpleNamespace
from typing import Any, NamedTuple, cast

import numpy as np

from pyomo_lbp.algorithms.diagnostics.tied_duals import has_moving_products
from pyomo_lbp.algorithms.kinds.integer.integral import (
    has_whole_vertices,
    is_integral,
    leader_rows_on_responses,
)
from pyomo_lbp.algorithms.kinds.integer.links import with_bounded_links
from pyomo_lbp.algorithms.kinds.priced.exact_penalty import exact_penalty
from pyomo_lbp.engines.context import Context, Stopped
from pyomo_lbp.errors import ModelError, NumericalError
from pyomo_lbp.modeling.compiled import CompiledModel
from pyomo_lbp.modeling.refusals import leader_refusal, link_refusal
from pyomo_lbp.modeling.smooth import with_smooth_route
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.program.problem import FOLLOWER_COST, Problem
from pyomo_lbp.reformulations.base import Extension, Reformulation
from pyomo_lbp.reformulations.presolve.rounds import Presolve
from pyomo_lbp.reformulations.products.integer_prices import IntegerPrices, has_integer_prices
from pyomo_lbp.reformulations.products.linearisation import Linearisation
from pyomo_lbp.reformulations.products.obstacles import Cause, Obstacle
from pyomo_lbp.reformulations.products.quadratic import QuadraticPricedProgram
from pyomo_lbp.reformulations.scaling import Scaled, scale
from pyomo_lbp.reformulations.tightening import tighten_links

_ADVICE_SECONDS = 2.0


class Form(NamedTuple):
    """The way to the program that a method gets, which leads through `problem`.

    With `hides_infeasibility`, some decisions that leave a follower infeasible break a leader's row there.
    """

    problem: Problem
    reformulation: Reformulation
    hides_infeasibility: bool = False


class _LooseLink(Exception):
    """A linking column without bounds, and a follower's integer column."""


def _with_integers_relaxed(problem: Problem, context: Context) -> Problem:
    """The problem without the followers' integrality, if that changes nothing and its prices need no more."""
    if not (len(problem.follower_integers) and is_integral(problem)):
        return problem
    relaxed = replace(problem, integer=problem.integer & ~problem.followed[: problem.n])
    if has_integer_prices(problem):
        with suppress(Obstacle):
            IntegerPrices(problem, context)
            if Linearisation(relaxed, context, False).obstacles:
                return problem
    return relaxed


class LinearModel:
    """Each part is worked out when it is first asked for, and raises Stopped at a limit of the context.

    With `keep_rows`, the multipliers are those of the rows as written, and no big-M is tightened first. If
    it `is_global`, the presolved form has to keep only the global optimum, and not the local ones.
    """

    def __init__(
        self, compiled: CompiledModel, context: Context, keep_rows: bool = False, is_global: bool = False
    ) -> None:
        self.compiled, self.context, self._keep_rows = compiled, context, keep_rows
        self.is_global = is_global

    @cached_property
    def linearisation(self) -> Linearisation:
        """How the products become linear, as far as they do. Raises ModelError if a follower's do not."""
        try:
            problem = self._relaxed if self._keep_rows else tighten_links(self._relaxed)
            return self._linearised(problem)
        except Obstacle as obstacle:
            raise self._refusal(obstacle) from None

    @cached_property
    def reformulation(self) -> Reformulation:
        """The problem as written, as a linear program. Raises ModelError if a product stays."""
        try:
            return self._linear(self._relaxed, lambda: self.linearisation)
        except Obstacle as obstacle:
            raise self._refusal(obstacle) from None
        except _LooseLink as link:
            raise self._link_refusal(*link.args) from None

    @property
    def is_linearisable(self) -> bool:
        """Whether the products become linear as written. Raises ModelError if no solver takes them."""
        try:
            return not self.linearisation.obstacles
        except ModelError:
            self.presolved  # noqa: B018 (raises the same, unless presolve removes the cause)
            return False

    @property
    def is_linear_on_ties(self) -> bool:
        """Whether the leader's products are linear over the optimal responses and duals of a decision."""
        if not has_moving_products(self.compiled.problem):
            return True
        try:
            return not isinstance(self.presolved.reformulation.program, QuadraticPricedProgram)
        except ModelError:
            return False

    @property
    def program(self) -> BilevelProgram:
        """That linear program."""
        return self.reformulation.program

    @cached_property
    def scaled(self) -> Scaled:
        """The same with its big-M rows tightened, and scaled."""
        return scale(tighten_links(self.program))

    @property
    def scaled_problem(self) -> Scaled | None:
        """The problem as written and scaled, if that is at hand already."""
        problem = self.compiled.problem
        return vars(self).get("scaled") if problem.is_linear and not problem.integer.any() else None

    @cached_property
    def as_written(self) -> Reformulation:
        """The whole way from the problem as written to the scaled program."""
        return self.reformulation.then(self.scaled)

    @cached_property
    def presolve(self) -> Presolve:
        """The problem in its normal form, which may still have products and duals."""
        return Presolve(
            self._relaxed, self.context, keeps_vertices=self._relaxed is not self.compiled.problem
        )

    @cached_property
    def presolved(self) -> Form:
        """The way from the problem through presolve to a scaled program.

        If that form does not become linear, the problem as written is taken, or refused in its own names.
        """
        if self.presolve.program is not self._relaxed:
            problem = _with_integers_relaxed(self.presolve.program, self.context)
            with suppress(Obstacle, _LooseLink):
                linear = self._linear(problem, lambda: self._linearised(tighten_links(problem)))
                scaled = scale(tighten_links(linear.program))
                return Form(problem, self.presolve.then(linear).then(scaled), self.presolve.has_handed_over)
        try:
            return Form(self.compiled.problem, self.as_written)
        except ModelError:
            if form := self._penalised():
                return form
            raise

    def _penalised(self) -> Form | None:
        """The last way to a linear program, for prices over rows that the leader moves too."""
        if len(self.compiled.problem.follower_integers):
            return None
        with suppress(Obstacle, NumericalError):
            if penalty := exact_penalty(self.compiled.problem, self.context, self.is_global):
                linear = self._linear(penalty.program, lambda: self._linearised(penalty.program))
                return Form(penalty.program, penalty.then(linear).then(scale(linear.program)))
        return None

    def require_lp_followers(self, who: str) -> None:
        """Raise ModelError if a follower has an integer variable, which `who` cannot handle."""
        for column in self.compiled.problem.follower_integers:
            opening = (
                f"Follower variable '{self.compiled.variables[column].name}' is integer, but {who} needs a "
                "follower that is an LP."
            )
            relax = (
                "make it continuous, which changes the problem: for a file, relax_integrality='follower' or "
                "--relax-follower."
            )
            if refusal := self._refusal_by_all():
                raise ModelError(f"{opening} No solver here takes this model as it is: {refusal} Or {relax}")
            raise ModelError(f"{opening} Use lbp_global or lbp_local. Or {relax}")

    def refuse_prices_in_rows(self) -> None:
        """Raise ModelError if a follower's row has a continuous decision as a factor, even after presolve."""
        problem = self.compiled.problem
        in_rows = problem.products[problem.products.place >= 0]
        if (problem.followed[problem.n + in_rows.place] & ~problem.integer[in_rows.first]).any():
            with suppress(Stopped):
                self.presolved  # noqa: B018

    def refuse_products(self, who: str, with_kkt: str) -> None:
        """Raise ModelError at a product or a dual. `with_kkt` is a remedy through lbp.kkt."""
        program = self.compiled.problem
        if not program.is_linear:
            if len(program.follower_integers):
                remedy = self._refusal_by_all() or "Solve the model with lbp_global instead."
            else:
                self.linearisation  # noqa: B018 (raises what lbp.kkt would)
                remedy = with_kkt
            self.compiled.refuse_products(who, remedy)

    def _refusal_by_all(self) -> str | None:
        """Why even lbp_global would refuse the model. Deriving bounds to find out gets only a moment."""
        try:
            with suppress(Stopped), self.context.within(_ADVICE_SECONDS):
                self.presolved  # noqa: B018
        except ModelError as error:
            return str(error)
        return None

    @cached_property
    def _relaxed(self) -> Problem:
        return _with_integers_relaxed(self.compiled.problem, self.context)

    def _linearised(self, problem: Problem) -> Linearisation:
        # Integers that were relaxed are whole only at a vertex, where a convex leader need not be.
        return Linearisation(problem, self.context, not len(self.compiled.problem.follower_integers))

    def _linear(self, problem: Problem, linearisation: Callable[[], Linearisation]) -> Reformulation:
        linear: Reformulation = Extension(problem, BilevelProgram.of(problem))
        if has_integer_prices(problem):
            linear = IntegerPrices(problem, self.context)
        elif not problem.is_linear:
            linear = found = linearisation()
            for obstacle in found.obstacles:
                raise obstacle
        if len(problem.follower_integers):
            return linear.then(Extension(linear.program, self._with_bounded_links(linear.program)))
        return linear

    def _with_bounded_links(self, program: BilevelProgram) -> BilevelProgram:
        program = with_bounded_links(program, self.context)
        for column in np.flatnonzero(np.isinf(program.upper - program.lower)[: program.n] & program.linking):
            raise _LooseLink(column, program.follower_integers[0])
        return program

    def _link_refusal(self, link: int, integer: int) -> ModelError:
        return link_refusal(self.compiled.variables[link], self.compiled.variables[integer])

    def _refusal(self, obstacle: Obstacle) -> ModelError:
        compiled, constraints = self.compiled, self.compiled.constraints

        def row(number: int) -> str:
            return (
                f"the row '{constraints[number].name}'" if number < len(constraints) else "a product in a row"
            )

        def column(number: int) -> Any:
            if number >= compiled.problem.n:  # a digit, which stands for its integer
                digits = self.linearisation.mccormick.digits
                number = int(digits.integer[digits.column == number][0])
            return compiled.variables[number]

        source = constraints[obstacle.place] if obstacle.place >= 0 else compiled.levels.leader.objective
        if obstacle.place == FOLLOWER_COST:
            source = compiled.levels.followers[compiled.problem.owner[obstacle.term[1]]].objective
        if obstacle.cause is Cause.NO_DUALS and has_whole_vertices(compiled.problem):
            culprit = (int(leader_rows_on_responses(compiled.problem)[0]),)
            obstacle = Obstacle(obstacle.place, obstacle.term, Cause.LEADER_ROW, culprit)
        error = leader_refusal(obstacle, source, column, row, not len(compiled.problem.follower_integers))
        return with_smooth_route(
            error, obstacle.cause is Cause.PRICE_IN_ROW and compiled.levels.may_be_smooth
        )


class _NotLinear(ModelError):
    """A refusal that no user gets to see."""


class _Unnamed(LinearModel):
    """For a problem that no model stands for."""

    def _link_refusal(self, link: int, integer: int) -> ModelError:
        return _NotLinear()

    def _refusal(self, obstacle: Obstacle) -> ModelError:
        return _NotLinear()


def presolved_form(problem: Problem, context: Context) -> Reformulation:
    """The way to a scaled program, for a problem that a method has made, such as the adversary's."""
    compiled = cast(CompiledModel, SimpleNamespace(problem=problem))
    try:
        return _Unnamed(compiled, context, is_global=True).presolved.reformulation
    except _NotLinear:
        raise NumericalError("A problem within the solve could not be made linear.") from None
