"""From a face's point to the values that the user gets."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from pyomo_lbp.algorithms.outcome.face import Face
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.verification.jumps import nearby_jump
from pyomo_lbp.algorithms.verification.point import TOLERANCE, Verification, verify
from pyomo_lbp.engines.context import Context, Stopped, Work
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.lp.exact import exact_dot, exact_products, to_exact
from pyomo_lbp.program.arrays import FORGIVEN, ROUNDING, Floats, columns_of, rows_of, sums
from pyomo_lbp.program.problem import LEADER_COST, Problem
from pyomo_lbp.reformulations.base import Reformulation
from pyomo_lbp.reformulations.scaling import Scaled, scale

# A value is cleaned to this many decimals if that moves it by at most this share, and this step.
_CLEAN_DECIMALS, _CLEAN_SHARE, _CLEAN_STEP = 6, 1e-12, 1e-9
# The most that cleaning may move a row or the objective by: well inside what verification allows.
_CLEAN_EFFECT = 1e-7
# A run verifies a point once it has taken this long. Sooner would slow the short runs, which need it least.
FIRST_SECONDS = 0.25
# A verification this quick fits any grace period. Slower ones are repeated, in this share of the run's time.
_QUICK_SECONDS, _TIME_SHARE = 0.1, 0.1
# This many times what a verification took is kept back. Until one was timed, the first LP or an early
# point stands for it, up to this share of the limit.
SAFETY, _MOST_GUESSED = 1.5, 0.25


class Verified(NamedTuple):
    """A point in the user's units, and the verification that it passed."""

    point: Floats
    verification: Verification


class Candidate(NamedTuple):
    """A face, and its point if that passed. One that has neither passed nor failed ran out of time."""

    face: Face
    verified: Verified | None
    has_failed: bool


class Output:
    """Verifies the incumbent's points, and sees to it that a limit or Ctrl-C does not cost them.

    A long run verifies a point early, which tells how much time to keep back. Where verification is slow
    it goes on doing so, to have a point in hand. None of this changes what the method does before a limit.
    """

    def __init__(
        self,
        problem: Problem,
        reformulation: Reformulation,
        incumbent: Incumbent,
        context: Context,
        scaled: Scaled | None = None,
    ) -> None:
        """`scaled` is `scale(problem)`, if the caller has that."""
        self._problem, self._reformulation, self._scaled = problem, reformulation, scaled
        self._incumbent, self._context = incumbent, context
        self._started = time.monotonic()
        # What a verification is guessed to take, what the last one took, and what all of them did.
        self._guess: float | None = None
        self._seconds: float | None = None
        self._spent = 0.0
        self._latest: tuple[Candidate, Work] | None = None
        self._in_hand: tuple[Candidate, Work] | None = None

    def keep_up(self, expects_point: bool) -> None:
        """Call after each event. A running MILP `expects_point`: it gives its best only at the limit."""
        elapsed, context = time.monotonic() - self._started, self._context
        if self._guess is None or (self._incumbent.faces and elapsed <= FIRST_SECONDS):
            self._guess = elapsed
        if self._seconds is None:
            is_due = elapsed > FIRST_SECONDS
        else:
            is_due = self._seconds > _QUICK_SECONDS and self._spent + self._seconds <= _TIME_SHARE * elapsed
        if is_due and self._is_pending and not context.is_up:
            self._verify(self._incumbent.face)
        if self._seconds is None:
            context.keep_back(
                "verification",
                min(SAFETY * self._guess, _MOST_GUESSED * (context.deadline - context.started)),
            )
        else:
            context.keep_back("verification", SAFETY * self._seconds * (self._is_pending or expects_point))

    def candidates(self) -> Iterator[Candidate]:
        """The last few faces from the best down, and then the one in hand. The work on each is counted."""
        for face in reversed(self._incumbent.faces):
            known = (one for one in (self._latest, self._in_hand) if one and one[0].face is face)
            yield self._counted(next(known, None) or self._verify(face))
        if self._in_hand:
            yield self._counted(self._in_hand)

    @property
    def _is_pending(self) -> bool:
        return bool(self._incumbent.faces) and not (
            self._latest and self._latest[0].face is self._incumbent.face
        )

    def _counted(self, checked: tuple[Candidate, Work]) -> Candidate:
        self._context.add(checked[1])
        return checked[0]

    def _verify(self, face: Face) -> tuple[Candidate, Work]:
        context, started = self._context, time.monotonic()
        with context.overtime(), context.counting_apart():
            candidate = Candidate(face, None, False)
            try:
                z = self._reformulation.to_original(face.solution.primal)
                self._scaled = self._scaled or scale(self._problem)
                verified = verified_point(self._problem, self._scaled, z, context)
                if verified and self._reformulation.program.has_jumps and self._is_near_jump(verified.point):
                    verified = None
                candidate = Candidate(face, verified, verified is None)
            except Stopped:
                pass
            except KeyboardInterrupt:
                context.stop()
            self._latest = candidate, context.work
        self._seconds = time.monotonic() - started
        self._spent += self._seconds
        if candidate.verified:
            self._in_hand = self._latest
        return self._latest

    def _is_near_jump(self, z: Floats) -> bool:
        with suppress(NumericalError):
            return nearby_jump(self._problem.held_at(z), z, self._context) is not None
        return True


def verified_point(problem: Problem, scaled: Scaled, z: Floats, context: Context) -> Verified | None:
    """The point with clean values if that passes verification, or else as it is if that does."""
    context.remaining()
    z = np.minimum(np.maximum(z, problem.lower[: problem.n]), problem.upper[: problem.n])
    z = np.where(problem.integer, np.rint(z), z) + 0.0
    clean = _cleaned(problem, z)
    for candidate in (z,) if clean is z else (clean, z):
        with suppress(NumericalError):
            verification = verify(problem, scaled, candidate, context, with_ties=True)
            if verification.passed and not _rests_on_lost_sides(problem, candidate, verification.duals):
                return Verified(candidate, verification)
            if verification.follower_optimal is None:
                raise Stopped
    return None


def _rests_on_lost_sides(problem: Problem, z: Floats, duals: Floats) -> bool:
    """Whether the point needs several rows to be tight, and floats cannot tell if they can be at once.

    A row's side is lost if a float's step in its terms exceeds that side and its coefficients. An unseen
    shift of the huge values makes one such row tight, but not several that are dependent in those values.
    """
    n, inexact = problem.n, np.abs(z) * ~problem.integer
    step = np.spacing(problem.magnitudes(inexact)[n:])
    if not (step > np.abs(problem.matrix.data).min(initial=math.inf)).any():
        return False
    largest = np.zeros(len(step))
    np.maximum.at(largest, problem.entry_rows, np.abs(problem.matrix.data))
    side = np.abs(np.where(duals > 0, problem.lower, problem.upper)[n:])
    is_tight = (duals != 0) | ((problem.lower == problem.upper) & ~problem.followed)
    lost = np.flatnonzero(is_tight[n:] & (step > np.maximum(side, largest)))
    in_huge = columns_of(rows_of(problem.matrix, lost), np.flatnonzero(np.spacing(inexact) >= 1))
    return len(lost) > 1 and in_huge.nnz > 0 and np.linalg.matrix_rank(in_huge.toarray()) < len(lost)


def _cleaned(problem: Problem, z: Floats) -> Floats:
    """4 for 3.999999999999985, unless the rows or the objective would notice."""
    short = np.round(z, _CLEAN_DECIMALS)
    close = (short != z) & (np.abs(short - z) <= np.minimum(_CLEAN_SHARE * np.abs(z), _CLEAN_STEP))
    if not close.any():
        return z
    clean = np.clip(np.where(close, short, z), problem.lower[: problem.n], problem.upper[: problem.n])
    moved = max(np.abs(problem.matrix @ (clean - z)).max(initial=0.0), abs(problem.cost @ (clean - z)))
    moved += np.abs(problem.products.values(clean) - problem.products.values(z)).sum()
    return clean if moved <= _CLEAN_EFFECT else z


def has_cost(problem: Problem, z: Floats, cost: float, is_certified: bool, rounding: float) -> bool:
    """Whether the objective at the floats of `z` is the one that was proved, to the digits that we claim.

    A `cost` that no LP has certified is a sum of those same floats, and so has lost what they have.
    The method may have lost the share `rounding` of it.
    """
    costs = np.append(problem.cost, problem.products.coefficient)
    smallest = np.abs(costs[costs != 0]).min(initial=math.inf)
    size = max(abs(cost + problem.constant), 1.0, smallest)
    miss = abs(problem.cost_at(z) - cost) + rounding * abs(cost)
    if cost_rounding(problem, z) > TOLERANCE / 2 * size:  # the method's sum may have lost the same digits
        is_exact = problem.integer & (np.abs(z) < 2.0**53)
        miss += 0.0 if is_certified else cost_rounding(problem, np.where(is_exact, 0.0, z))
        miss += abs(_exact_cost(problem, z) - problem.cost_at(z))
    return bool(miss <= TOLERANCE / 2 * size)


def _exact_cost(problem: Problem, z: Floats) -> float:
    """The leader's cost at the floats of `z`, with a single rounding."""
    values, paid = to_exact(z), problem.products[problem.products.place == LEADER_COST]
    monomials = np.append(values, exact_products(values[paid.first], values[paid.second]))
    return exact_dot(to_exact(np.append(problem.cost, paid.coefficient)), monomials)


def has_swamped_products(problem: Problem) -> bool:
    """Whether a row with products has, at every point, terms so large that LPs would forgive a real miss.

    Verification catches that in a point, but a claim of unboundedness has none to verify.
    """
    n, in_rows = problem.n, problem.products[problem.products.place >= 0]
    if not in_rows:
        return False
    least, rows = np.clip(0.0, problem.lower[:n], problem.upper[:n]), n + in_rows.place
    terms = problem.magnitudes(least) + sums(rows, np.abs(in_rows.values(least)), len(problem.lower))
    # The side is no measure of a real miss: it is as large as the terms where both factors have an offset.
    unit = sums(rows, np.abs(in_rows.coefficient), len(problem.lower))
    return bool((FORGIVEN * terms > TOLERANCE * unit)[rows].any())


def cost_rounding(problem: Problem, z: Floats) -> float:
    """How far a sum of the objective's linear terms and squares may be off."""
    products = problem.products
    squares = products.values(z)[(products.place == LEADER_COST) & (products.first == products.second)]
    return ROUNDING * float(np.abs(problem.cost) @ np.abs(z) + np.abs(squares).sum())
