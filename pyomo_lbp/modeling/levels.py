"""Who owns what: sort a model's active components into the leader's and each follower's."""

from __future__ import annotations

from dataclasses import dataclass, field
from itertools import repeat
from typing import Any

from pyomo.core import (
    Block,
    BooleanVar,
    BuildAction,
    BuildCheck,
    Constraint,
    Expression,
    ExternalFunction,
    LogicalConstraint,
    Objective,
    Param,
    RangeSet,
    Set,
    SetOf,
    SOSConstraint,
    Suffix,
    Var,
)
from pyomo.core.base.block import BlockData
from pyomo.core.base.var import VarData
from pyomo.dae import ContinuousSet, DerivativeVar, Integral
from pyomo.gdp import Disjunct, Disjunction
from pyomo.network import Port

from pyomo_lbp.errors import ModelError
from pyomo_lbp.modeling.block import TIE_RULES, BilevelBlockData, TrilevelBlock
from pyomo_lbp.modeling.decisions import DecisionOf
from pyomo_lbp.modeling.duals import DualOf
from pyomo_lbp.modeling.guard import Guard
from pyomo_lbp.modeling.record import Reformulated
from pyomo_lbp.program.bilevel import LEADER

# Component types that put no restriction on a solution.
_PASSIVE = frozenset(
    {
        BooleanVar,
        BuildAction,
        BuildCheck,
        ContinuousSet,
        Expression,
        ExternalFunction,
        Param,
        Port,
        RangeSet,
        Set,
        SetOf,
        Suffix,
    }
)
# The leader may have these, outside of the adversary. They become linear rows with binaries.
_DISJUNCTIVE = (Disjunct, Disjunction, LogicalConstraint, SOSConstraint)
_CONSTANT = "Declare one; a constant will do."
# What turns a component into linear rows, by the name of its type.
_REWRITES = {
    "Arc": "Apply network.expand_arcs first.",
    "Complementarity": "Apply mpec.simple_disjunction and then gdp.bigm first, with bounds on its variables.",
    "Disjunct": "Apply gdp.bigm or gdp.hull to its Disjunction first, with bounds on its variables.",
    "Disjunction": "Apply gdp.bigm or gdp.hull first, with bounds on its variables.",
    "PiecewiseLinearFunction": "Apply contrib.piecewise.inner_repn_gdp first.",
    "LogicalConstraint": "Apply contrib.logical_to_disjunctive and then gdp.bigm first.",
}


@dataclass
class Level:
    """The active constraints and objectives of the leader or of one follower."""

    block: Any
    constraints: list[Any] = field(default_factory=list)
    objectives: list[Any] = field(default_factory=list)

    @property
    def objective(self) -> Any:
        """The level's one objective."""
        return self.objectives[0]


@dataclass
class Levels:
    """A model by owner. `variables` lists those declared in active blocks, and `duals` those of a DualOf.

    With an `adversary`, its rows are among the leader's, and its variables have the leader as `owner`.

    `disjunctive` has the leader's SOS sets, Disjuncts, Disjunctions and logical constraints, and
    `conditional` the rows in those Disjuncts. Once they are restated, the block `auxiliary` has the new
    binaries, and `booleans` pairs the user's BooleanVars with their binaries. A variable whose bounds use
    a DecisionOf has the others in `kept_bounds`, by its id. `suffixes` are those that import multipliers.
    """

    leader: Level
    followers: list[Level] = field(default_factory=list)
    guards: list[Any] = field(default_factory=list)
    variables: list[Any] = field(default_factory=list)
    duals: list[Any] = field(default_factory=list)
    adversary: Level | None = None
    disjunctive: list[Any] = field(default_factory=list)
    conditional: list[Any] = field(default_factory=list)
    auxiliary: Any = None
    booleans: list[tuple[Any, Any]] = field(default_factory=list)
    kept_bounds: dict[int, tuple[Any, Any]] = field(default_factory=dict)
    suffixes: list[Any] = field(default_factory=list)
    _owners: dict[int, int] = field(default_factory=dict)
    _adversarial: set[int] = field(default_factory=set)

    @property
    def may_be_smooth(self) -> bool:
        """Whether KKT conditions could describe the followers, whatever their terms."""
        is_pessimistic = any(level.block.parent_block()._is_pessimistic() for level in self.followers)
        responses = (var for var in self.variables if self.owner(var) != LEADER and not var.fixed)
        return self.adversary is None and not is_pessimistic and all(var.is_continuous() for var in responses)

    def is_adversarial(self, component: Any) -> bool:
        """Whether a variable or a row is the adversary's."""
        return id(component) in self._adversarial

    def adopt(self, rows: list[Any], like: Any) -> None:
        """Make restated rows the adversary's, if the row or variable that they stand for is."""
        if self.is_adversarial(like):
            self._adversarial.update(map(id, rows))

    def is_auxiliary(self, var: Any) -> bool:
        """Whether a variable is no part of the user's model."""
        return self.auxiliary is not None and var.parent_block() is self.auxiliary

    def bounded(self, var: Any) -> Any:
        """The variable, or one like it with only those bounds that no DecisionOf moves."""
        if id(var) not in self.kept_bounds:
            return var
        twin = VarData.copy(var)
        twin.bounds = self.kept_bounds[id(var)]
        return twin

    def owners(self, variables: list[Any]) -> list[int]:
        """The `owner` of each."""
        return list(map(self._owners.get, map(id, variables), repeat(LEADER)))

    def owner(self, var: Any) -> int:
        """The number of the follower that owns `var`, or LEADER."""
        return self._owners.get(id(var), LEADER)


def split_levels(model: Any) -> Levels:
    """Sort the components of `model`, refusing what no algorithm here would honour."""
    if not isinstance(model, BlockData):
        raise ModelError(f"Expected a Pyomo model with a BilevelBlock, not {type(model).__name__}.")
    if not model.parent_component().is_constructed():
        raise ModelError(f"Model '{model.name}' is abstract. Call create_instance() and pass the result.")
    levels = Levels(Level(model))
    _visit(model, levels, levels.leader, None)
    if not levels.followers:
        raise ModelError(
            f"Model '{model.name}' has no active BilevelBlock with an active follower. "
            "Declare one, or use an ordinary solver."
        )
    is_trilevel = levels.adversary is not None
    for number, follower in enumerate(levels.followers):
        _claim_variables(levels, number)
        remedy = "Declare it as the leader's terms in the follower's variables." if is_trilevel else _CONSTANT
        _require_one_objective(follower, f"Follower '{follower.block.name}'", remedy)
    remedy = (
        "Declare it as the leader's own costs plus the follower's objective." if is_trilevel else _CONSTANT
    )
    _require_one_objective(levels.leader, f"The leader of model '{model.name}'", remedy)
    if levels.adversary is not None:
        _claim_for_adversary(levels, levels.adversary)
    return levels


def _visit(block: Any, levels: Levels, level: Level, enclosing: Any) -> None:
    follower = adversary = None
    if isinstance(block, Reformulated):
        raise ModelError(
            f"The model was already transformed into '{block.name}'. Give it to an ordinary solver, "
            "or transform with create_using() to keep the bilevel model."
        )
    if isinstance(block, BilevelBlockData):
        if enclosing is not None:
            raise ModelError(
                f"BilevelBlock '{block.name}' is nested in '{enclosing.name}'. Declare followers side by "
                "side, or use a TrilevelBlock for an adversary between the leader and a follower."
            )
        enclosing, follower = block, block.component("follower")
        adversary = block.component("adversary") if isinstance(block, TrilevelBlock) else None
    elif enclosing is None or block is not enclosing.component("follower"):
        _refuse_stray_ties(block, enclosing)
    for component in block.component_map(active=True).values():
        ctype = component.ctype
        if ctype is Suffix and component.local_name == "sosno" and len(component):
            raise ModelError(
                f"The Suffix '{component.name}' declares SOS sets, which a linear bilevel program cannot "
                "hold. Deactivate it, or rewrite the sets as linear constraints."
            )
        if ctype is Suffix and component.local_name in ("dual", "rc") and component.import_enabled():
            levels.suffixes.append(component)
        if ctype in _PASSIVE:
            continue
        if isinstance(component, Guard):
            levels.guards.append(component)
        elif ctype in (DerivativeVar, Integral):
            raise ModelError(
                f"'{component.name}' is a {ctype.__name__} that is not discretised. Apply "
                "dae.finite_difference or dae.collocation to each of its ContinuousSets first."
            )
        elif ctype is Var:
            if not _is_reference(component):
                levels.variables.extend(component.values())
                if isinstance(component, DualOf):
                    levels.duals.extend(component.values())
        elif _is_reference(component) and _points_into(component, levels.leader.block):
            if not _points_into(component, level.block):
                role = "adversary" if level is levels.adversary else "follower"
                raise ModelError(
                    f"'{component.name}' is a Reference, which does not hand a {ctype.__name__} over to the "
                    f"{role}. Declare it in the {role} block, and deactivate the original."
                )
        elif ctype is Constraint:
            level.constraints.extend(_active(component))
        elif ctype is Objective:
            level.objectives.extend(_active(component))
        elif component is follower:
            levels.followers.append(Level(follower))
            _visit(follower, levels, levels.followers[-1], enclosing)
        elif component is adversary:
            levels.adversary = Level(adversary)
            _visit(adversary, levels, levels.adversary, enclosing)
        elif ctype is Block:
            for child in _active(component):
                _visit(child, levels, level, enclosing)
        elif ctype in _DISJUNCTIVE and _may_hold(level, levels, ctype):
            levels.disjunctive += (members := _active(component))
            for disjunct in members if ctype is Disjunct else ():
                _visit_disjunct(disjunct, levels)
        elif _active(component):
            remedy = _REWRITES.get(ctype.__name__, "Rewrite it as linear constraints, and deactivate it.")
            raise ModelError(
                f"'{component.name}' is an active {ctype.__name__}, which {_holder(ctype)}. {remedy}"
            )


def _may_hold(level: Level, levels: Levels, ctype: Any) -> bool:
    return level is levels.leader or (level.block.ctype is Disjunct and ctype is not SOSConstraint)


def _holder(ctype: Any) -> str:
    if ctype is SOSConstraint:
        return "only the leader may hold, outside of its Disjuncts"
    return "only the leader may hold" if ctype in _DISJUNCTIVE else "a linear bilevel program cannot hold"


def _visit_disjunct(disjunct: Any, levels: Levels) -> None:
    inside, followers = Level(disjunct), len(levels.followers)
    _visit(disjunct, levels, inside, None)
    for stray in [*inside.objectives, *(level.block for level in levels.followers[followers:])]:
        raise ModelError(
            f"'{stray.name}' is inside the Disjunct '{disjunct.name}', which can only switch the leader's "
            "rows. Declare it outside."
        )
    levels.conditional += inside.constraints


def _refuse_stray_ties(block: Any, enclosing: Any) -> None:
    """Raise ModelError if a block names a tie rule that has no effect, and that is not the one in force."""
    ties = vars(block).get("ties")
    if not (isinstance(ties, str) and ties in TIE_RULES):
        return
    for game in [enclosing] if enclosing is not None else block.block_data_objects(active=True):
        if isinstance(game, BilevelBlockData) and game._is_pessimistic() != (ties == "pessimistic"):
            raise ModelError(
                f"'{block.name}' has ties='{ties}', which means nothing there. Set it on '{game.name}' or "
                "on its follower instead."
            )


def _active(component: Any) -> list[Any]:
    members = component.values() if component.is_indexed() or hasattr(component, "_data") else [component]
    return [data for data in members if data.active]


def _is_reference(component: Any) -> bool:
    """Whether a component borrows its members. A MatrixConstraint says so too, though they are its own."""
    return component.is_reference() and all(
        data.parent_component() is not component for data in component.values()
    )


def _points_into(reference: Any, model: Any) -> bool:
    """Whether a Reference only renames components that the walk meets where they are declared."""

    def inside(data: Any) -> bool:
        while data is not None and data is not model:
            if isinstance(data, BlockData) and not data.active:
                return False
            data = data.parent_block()
        return data is model

    return all(inside(data) for data in reference.values() if data.active)


def _claim_variables(levels: Levels, number: int) -> None:
    block = levels.followers[number].block
    for var in [*_declared_variables(block, (DualOf, DecisionOf)), *_handed_over(block.parent_block())]:
        first = levels._owners.setdefault(id(var), number)
        if first != number:
            raise ModelError(
                f"Variable '{var.name}' belongs to both '{levels.followers[first].block.name}' and "
                f"'{block.name}'. Give each variable to one follower."
            )


def _claim_for_adversary(levels: Levels, adversary: Level) -> None:
    game = adversary.block.parent_block()
    for follower in levels.followers:
        if (other := follower.block.parent_block()) is not game:
            raise ModelError(
                f"'{other.name}' stands beside the TrilevelBlock '{game.name}', which has to be the only "
                "one. Merge the two, with the sum of the followers' objectives."
            )
    for objective in adversary.objectives:
        raise ModelError(
            f"The adversary has the objective '{objective.name}', but it makes the leader's as bad as it "
            "can. Deactivate it."
        )
    variables = [*_declared_variables(adversary.block, DualOf), *_handed_over(game, "adversary_vars")]
    for var in (var for var in variables if levels.owner(var) != LEADER):
        raise ModelError(
            f"Variable '{var.name}' belongs to both the adversary and the follower. Give it to one."
        )
    levels._adversarial.update(map(id, variables + adversary.constraints))
    levels.leader.constraints += adversary.constraints


def _handed_over(block: Any, keyword: str = "follower_vars") -> list[Any]:
    variables = block.handed_over(keyword)
    for component in (var.parent_component() for var in variables):
        is_decision = isinstance(component, DecisionOf) and keyword == "follower_vars"
        if is_decision or isinstance(component, DualOf):
            kind = "DecisionOf" if is_decision else "DualOf"
            raise ModelError(
                f"{keyword} of '{block.name}' holds '{component.name}', but a {kind} is the leader's. "
                "Leave it out."
            )
    return variables


def _declared_variables(block: Any, leaders: type | tuple[type, ...]) -> list[Any]:
    """The variables declared in a block and its sub-blocks, active or not, but for the `leaders` kinds."""
    found: list[Any] = []
    for component in block.component_map().values():
        if component.ctype is Var and not _is_reference(component) and not isinstance(component, leaders):
            found.extend(component.values())
        elif isinstance(component, Block) and not _is_reference(component):
            found.extend(var for child in component.values() for var in _declared_variables(child, leaders))
    return found


def _require_one_objective(level: Level, subject: str, remedy: str) -> None:
    if not level.objectives:
        raise ModelError(f"{subject} has no active objective. {remedy}")
    if len(level.objectives) > 1:
        first, second = level.objectives[:2]
        raise ModelError(
            f"{subject} has more than one active objective: '{first.name}' and '{second.name}'. "
            "Deactivate all but one, or add them up."
        )
