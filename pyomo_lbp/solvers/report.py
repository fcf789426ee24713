"""What a solve found out, beyond the fields of Pyomo's SolverResults."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

from pyomo.common.collections import ComponentMap

from pyomo_lbp.algorithms.outcome.progress import relative_gap
from pyomo_lbp.algorithms.running.run import Event, Outcome
from pyomo_lbp.engines.context import Context
from pyomo_lbp.errors import ModelError
from pyomo_lbp.modeling.compiled import CompiledModel
from pyomo_lbp.solvers.loading import multipliers_of
from pyomo_lbp.solvers.solutions import load_by_names, load_ranked, rank_of, solutions_table
from pyomo_lbp.solvers.summary import as_columns, summary_fields

if TYPE_CHECKING:
    import pandas as pd


def event_row(event: Event, compiled: CompiledModel, started: float) -> dict[str, Any]:
    """An event in the user's terms. There is no best objective, NaN, before the first point."""
    best, bound = compiled.leader_value(event.best), compiled.leader_value(event.bound)
    return {
        "step": event.name,
        "objective": compiled.leader_value(event.cost),
        "best": best if math.isfinite(best) else math.nan,
        "bound": bound,
        "gap": relative_gap(best, bound),
        "lps": event.lps,
        "nodes": event.nodes,
        "seconds": event.at - started,
    }


class _ByName(Mapping[Any, float]):
    """Values by the name of a component, which may be given as the component itself."""

    def __init__(self, values: dict[str, float]) -> None:
        self._values = values

    def __getitem__(self, key: Any) -> float:
        return self._values[getattr(key, "name", key)]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)


class BilevelReport:
    """What a solve found out, as `results.bilevel`. It prints as a short summary.

    Objectives, bounds and multipliers are in the sense and units of the model.

    Attributes
    ----------
    status, message : str
        The name of the termination condition, and the sentences that explain it.
    proof : str or None
        The argument that proves the status, if there is one.
    certified : bool
        Whether the status and the bound rest on checked LP certificates alone. If not, they also take
        a MILP solver's word, or Qhull's.
    method : str
        The method that had the proof, or else led at the end.
    leader_objective, follower_objective : float or None
        The values at the returned point, of which the second is summed over the followers. They are None
        without a point. With a TrilevelBlock, they are None unless the point is proved to be its plan's worst
        case.
    worst_case_bound : float or None
        With a TrilevelBlock, a value that the returned plan is proved to achieve in every scenario. The
        optimum lies between this and `bound`.
    follower_objectives : dict
        Each follower's value, by the name of its BilevelBlock.
    bound : float
        A proved bound on the leader's global optimum.
    gap : float
        The distance between the objective and the bound, as a share of the objective. With a TrilevelBlock,
        `worst_case_bound` stands for the objective.
    residuals : dict
        The largest violation of `rows` and of `bounds`, and the largest `follower_gap`, from verification.
    lps, nodes : int
        The number of LPs solved, and of nodes of the search or the MILP.
    seconds, backend_seconds : float
        The time of the whole solve, and the part of it that was spent inside the backend.
    """

    # A copy that an earlier version pickled lacks these.
    status = message = method = ""
    certified: bool | None = None
    worst_case_bound: float | None = None
    _without_duals = ""

    def __init__(self, compiled: CompiledModel, outcome: Outcome, context: Context, method: str) -> None:
        self._compiled, self._outcome, self._started = compiled, outcome, context.started
        try:
            compiled.require_duals("results.bilevel.multipliers")
        except ModelError as error:
            self._without_duals = str(error)
        self.status, self.message = outcome.verdict.status.value, outcome.verdict.message
        self.certified = not context.believed
        self.method = outcome.lead.method if outcome.lead else method
        self.proof = outcome.verdict.proof
        self.leader_objective: float | None = None
        self.follower_objective: float | None = None
        self.follower_objectives: dict[str, float] = {}
        self.residuals: dict[str, float] = {}
        self.bound, self.gap = compiled.leader_value(outcome.bound), math.inf
        self.lps, self.nodes = context.lps, context.nodes
        self.seconds, self.backend_seconds = math.nan, context.backend_seconds
        if outcome.verification is not None:
            self.residuals = outcome.verification.residuals()
        if outcome.worst_case is not None and outcome.point is not None:
            self.worst_case_bound = compiled.leader_value(outcome.worst_case.ceiling)
            self.gap = relative_gap(self.worst_case_bound, self.bound)
        if outcome.point is not None and (outcome.worst_case is None or outcome.worst_case.is_proved):
            leader, *followers = compiled.objective_values(outcome.point).tolist()
            names = (follower.block.parent_block().name for follower in compiled.levels.followers)
            self.leader_objective, self.follower_objective = leader, sum(followers)
            self.follower_objectives = dict(zip(names, followers, strict=True))
            if outcome.verdict.status.value == "optimal" and not outcome.verdict.is_approached:
                self.bound = leader
            if outcome.worst_case is None or not outcome.worst_case.is_approached:
                self.gap = relative_gap(leader, self.bound)
                self.worst_case_bound = None if outcome.worst_case is None else leader

    @cached_property
    def multipliers(self) -> ComponentMap:
        """Each follower row's dual and each follower variable's reduced cost, with Pyomo's signs.

        It is a ComponentMap. Reading it raises BilevelError if a follower has integer variables.
        """
        if self._without_duals:
            raise ModelError(self._without_duals)
        verification = self._outcome.verification
        return multipliers_of(self._compiled, verification) if verification else ComponentMap()

    @cached_property
    def iterations(self) -> pd.DataFrame:
        """A DataFrame with a row for each step of the log.

        Its columns are `step`, `objective`, `best`, `bound`, `gap`, `lps`, `nodes`, `seconds` and `point`.
        The last maps names to values, for models of up to 100 variables.
        """
        import pandas as pd  # slow to import, and most solves never ask

        events = self._outcome.events
        traced = any(event.point is not None for event in events)
        variables, levels = self._compiled.variables if traced else [], self._compiled.levels
        names = {column: var.name for column, var in enumerate(variables) if not levels.is_auxiliary(var)}
        rows = [event_row(event, self._compiled, self._started) for event in events]
        for row, event in zip(rows, events, strict=True):
            values = None if event.point is None else (event.point + 0.0).tolist()
            row["point"] = None if values is None else {name: values[j] for j, name in names.items()}
        columns = ["step", "objective", "best", "bound", "gap", "lps", "nodes", "seconds", "point"]
        return pd.DataFrame(rows, columns=columns).rename_axis("iteration")

    @cached_property
    def solutions(self) -> pd.DataFrame | None:
        """The best points, if the option `solutions` asked for them, and otherwise None.

        There is a row for each, best first. The columns are `leader_objective`, `follower_objective`,
        `proved`, and then each variable by its name, with the leader's integers first. A row is `proved`
        if no other choice of those integers is better than it, apart from those above it.
        """
        ranked = self._outcome.solutions if hasattr(self, "_outcome") else None
        return None if ranked is None else solutions_table(self._compiled, ranked)

    @cached_property
    def scenarios(self) -> pd.DataFrame | None:
        """With a TrilevelBlock, the scenarios that were generated, and otherwise None.

        There is a row for each, in their order, and a column for each of the adversary's variables.
        """
        import pandas as pd  # slow to import, and most solves never ask

        if not hasattr(self, "_outcome") or self._outcome.worst_case is None:
            return None
        compiled, points = self._compiled, self._outcome.worst_case.scenarios
        columns = [j for j, var in enumerate(compiled.variables) if compiled.levels.is_adversarial(var)]
        names = [compiled.variables[j].name for j in columns]
        return pd.DataFrame([z[columns] + 0.0 for z in points], columns=names).rename_axis("scenario")

    def load(self, row: int | pd.Series, model: Any = None) -> None:
        """Load a row of `solutions` onto the model, as a solve loads its best point.

        Parameters
        ----------
        row : int or pandas.Series
            The row's number, where 0 is the best, or the row itself.
        model : pyomo.environ.Block, optional
            Another model whose variables have the same names, such as a clone. A result that was pickled
            needs this. Such a model gets the values of the variables, and no duals.

        Raises
        ------
        BilevelError
            If there is no such row, or `model` lacks a variable. Nothing is loaded then.
        """
        compiled = getattr(self, "_compiled", None)
        rank = rank_of(row, self.solutions)
        if compiled is not None and (model is None or model is compiled.levels.leader.block):
            assert self._outcome.solutions is not None
            load_ranked(compiled, self._outcome.solutions[rank])
        else:
            load_by_names(self.solutions, rank, model)

    def __getstate__(self) -> dict[str, Any]:
        """A copy leaves the model behind, which may not pickle, and knows its components by name."""
        state = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        state["_without_duals"] = self._without_duals
        if not (self._without_duals or isinstance(self.multipliers, _ByName)):
            state["multipliers"] = _ByName({part.name: value for part, value in self.multipliers.items()})
        return state | {
            "iterations": self.iterations,
            "solutions": self.solutions,
            "scenarios": self.scenarios,
        }

    def __str__(self) -> str:
        return as_columns(summary_fields(self))

    def __repr__(self) -> str:
        shown = ("leader_objective", "follower_objective", "bound", "gap", "proof", "lps", "nodes", "seconds")
        return f"BilevelReport({', '.join(f'{name}={getattr(self, name)!r}' for name in shown)})"
