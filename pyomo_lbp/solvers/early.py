"""What a solve has found before its set-up, and how that joins the rest."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import replace

from pyomo_lbp.algorithms.first_point.search import FirstPoint, first_points
from pyomo_lbp.algorithms.running.run import Event, Outcome, or_in_hand
from pyomo_lbp.algorithms.scheduling.solver import Settings
from pyomo_lbp.modeling.linear_model import LinearModel
from pyomo_lbp.reformulations.base import Reformulation
from pyomo_lbp.solvers.current_start import judge_start


class EarlyPoints:
    """`best` is the last of the first points, and `events` has a line of the log for each."""

    def __init__(self, linear: LinearModel) -> None:
        self._linear, self._problem = linear, linear.compiled.problem
        self.best: FirstPoint | None = None
        self.events: list[Event] = []

    def find(self, on_event: Callable[[Event], None]) -> None:
        """Raises Stopped at a limit. This work is counted apart, since a share of the time limit ends it."""
        context, problem = self._linear.context, self._problem
        with context.counting_apart():
            for found in first_points(problem, context, lambda z: judge_start(self._linear, z).point):
                self.best, cost, now = found, problem.cost_at(found.verified.point), time.monotonic()
                self.events.append(Event("first point", cost, cost, -math.inf, 0, 0, now, None, -math.inf))
                on_event(self.events[-1])

    def for_method(self, settings: Settings, form: Reformulation) -> Settings:
        """The settings with the best point in hand. A polished one is the start, if the user has none."""
        if self.best is None:
            return settings
        (verified, is_polished), problem = self.best, self._problem
        z, cost = form.from_original(verified.point), problem.cost_at(verified.point)
        if settings.in_hand is None or cost < problem.cost_at(settings.in_hand.point):
            settings = replace(settings, in_hand=verified)
        if not (isinstance(settings.start, str) and settings.start == "auto"):
            return settings
        return (
            replace(settings, start=z)
            if is_polished
            else replace(settings, first_point=(z, form.own_cost(cost)))
        )

    def added_to(self, outcome: Outcome) -> Outcome:
        """The outcome with the events, and with the point if it has neither a proof nor a better one."""
        outcome = replace(outcome, events=self.events + outcome.events)
        return or_in_hand(outcome, self._problem, self.best and self.best.verified)
