"""The leader's SOS sets, Disjunctions and logical constraints as linear rows, with proved constants.

Pyomo's own transformations run on a copy. Their rows are then restated over the user's variables.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

from pyomo.common.errors import PyomoException
from pyomo.core import (
    Binary,
    Block,
    BooleanVar,
    Constraint,
    ConstraintList,
    LogicalConstraint,
    SOSConstraint,
    Suffix,
    TransformationFactory,
    VarList,
)
from pyomo.core.expr import identify_mutable_parameters, identify_variables, replace_expressions
from pyomo.gdp import Disjunct, Disjunction, GDP_Error
from pyomo.repn import generate_standard_repn

from pyomo_lbp.errors import ModelError
from pyomo_lbp.modeling.levels import Levels
from pyomo_lbp.modeling.restated import RestatedRow
from pyomo_lbp.modeling.substitution import Substitution
from pyomo_lbp.modeling.terms import nonlinear

# Bounds on some variables that hold at every point of the model.
ProvedBounds = Callable[[list[Any]], list[tuple[float, float]]]
_INSIDE = (Block, Disjunct)


def add_disjunctive_rows(levels: Levels, substitution: Substitution, proved_bounds: ProvedBounds) -> None:
    """Give the leader the rows, and the binaries that they need beside the user's indicators."""
    sets = [one for one in levels.disjunctive if one.ctype is SOSConstraint]
    conditional = [row for own in levels.conditional for row in substitution.rows_for(own)]
    variables = {id(var): var for one in sets for var in one.get_variables()}
    variables |= {id(var): var for row in conditional for var in identify_variables(row.body)}
    found = proved_bounds(list(variables.values()))
    bounds = _Bounds(dict(zip(variables, found, strict=True)))
    levels.auxiliary = Block(concrete=True)
    levels.auxiliary.binary = VarList(domain=Binary)
    for one in sets:
        levels.leader.constraints += _special_ordered_set(one, bounds, levels.auxiliary.binary.add)
    if len(sets) < len(levels.disjunctive):
        for row in conditional:
            bounds.require_for(row)
        levels.leader.constraints += _Copy(levels, substitution, bounds).rows()
    levels.variables += levels.auxiliary.binary.values()


class _Bounds(dict[int, tuple[float, float]]):
    """By the id of each variable."""

    def finite(self, var: Any, is_upper: bool, user: Any) -> float:
        if math.isinf(bound := self[id(var)][is_upper]):
            side = "an upper" if is_upper else "a lower"
            raise ModelError(
                f"'{user.name}' is switched off by a big-M, which needs {side} bound on '{var.name}', and "
                f"the rows imply none. Give it {side} bound."
            )
        return bound

    def require_for(self, row: Any) -> None:
        """Raise ModelError unless the M of each side of a row is finite."""
        repn = generate_standard_repn(row.body)
        if repn.nonlinear_expr is not None:
            raise nonlinear(row, repn.nonlinear_expr)
        for is_upper, side in enumerate((row.lb, row.ub)):
            terms = zip(repn.linear_vars, repn.linear_coefs, strict=True) if side is not None else ()
            for var, coefficient in terms:
                self.finite(var, (coefficient > 0) == bool(is_upper), row)
        for var in (var for pair in repn.quadratic_vars for var in pair):
            self.finite(var, False, row), self.finite(var, True, row)


def _special_ordered_set(sos: Any, bounds: _Bounds, new_binary: Callable[[], Any]) -> Iterator[RestatedRow]:
    """A binary chooses a window of k neighbours, and l_i z <= x_i <= u_i z for the sum z of those over i."""
    members = [var for var, _ in sorted(sos.get_items(), key=lambda item: item[1])]
    if len(members) <= sos.level:
        return
    windows = [new_binary() for _ in range(len(members) - sos.level + 1)]
    yield RestatedRow(sos, 1, sum(windows), 1)
    for place, var in enumerate(members):
        is_chosen = sum(windows[max(place - sos.level + 1, 0) : place + 1])
        if least := min(bounds.finite(var, False, sos), 0.0):
            yield RestatedRow(sos, 0, var - least * is_chosen, None)
        if most := max(bounds.finite(var, True, sos), 0.0):
            yield RestatedRow(sos, None, var - most * is_chosen, 0)


class _Copy:
    """A clone of the model, on which `contrib.logical_to_disjunctive` and `gdp.bigm` are applied."""

    def __init__(self, levels: Levels, substitution: Substitution, bounds: _Bounds) -> None:
        self._levels, self._twins, root = levels, dict[int, Any](), levels.leader.block.model()
        root = levels.leader.block if root is None else root
        # Old solutions are of no use here, and may not copy.
        self._twins[id(getattr(root, "solutions", self))] = None
        self._root = root.clone(self._twins)
        self._model = self._twins[id(levels.leader.block)]
        self._present = set(map(id, self._model.component_data_objects(Constraint, descend_into=_INSIDE)))
        # The user's component for the id of a twin, or of a row or block that is added to the copy.
        self._sources: dict[int, Any] = {}
        for block in root.block_data_objects(descend_into=_INSIDE):
            for component in block.component_map().values():
                members = component._data.values() if component.is_indexed() else [component]
                self._sources |= {id(self._twins[id(one)]): one for one in members if id(one) in self._twins}
        self._use_only(bounds)
        for row in levels.conditional:
            self._replace(row, substitution)
        # Pyomo would also transform the deactivated members of an active LogicalConstraint.
        for logical in list(self._model.component_objects(LogicalConstraint, descend_into=_INSIDE)):
            logical.deactivate()
        for one in levels.disjunctive:
            if one.ctype is LogicalConstraint:
                self._set_apart(one, substitution)
        for disjunct in _without_a_disjunction(levels):
            self._make_optional(disjunct)

    def _use_only(self, bounds: _Bounds) -> None:
        """An M that the user has guessed could cut off the optimum."""
        for suffix in list(self._root.component_objects(Suffix, descend_into=_INSIDE)):
            if suffix.local_name == "BigM":
                suffix.parent_block().del_component(suffix)
        for key in bounds.keys() & self._twins.keys():
            self._twins[key].bounds = bounds[key]

    def _holder_beside(self, component: Any) -> Any:
        """A new block on the copy, which takes the place of a component's twin."""
        twin, holder = self._twins[id(component)], Block()
        twin.parent_block().add_component(f"_restated_{id(twin)}", holder)
        twin.deactivate()
        self._sources[id(holder)] = component
        return holder

    def _replace(self, row: Any, substitution: Substitution) -> None:
        if (restated := substitution.rows_for(row))[0] is not row:
            self._holder_beside(row).rows = rows = ConstraintList()
            for one in restated:
                rows.add(_with_leaves(one.expr, lambda leaf: self._twins.get(id(leaf), leaf)))

    def _make_optional(self, disjunct: Any) -> None:
        """Pyomo would pass over it, though its rows have to hold if its indicator is true."""
        twin, holder = self._twins[id(disjunct)], Block()
        twin.parent_block().add_component(f"_restated_{id(twin)}", holder)
        holder.otherwise = Disjunct()
        holder.either = Disjunction(expr=[twin, holder.otherwise])
        self._sources[id(holder.either)] = disjunct

    def _set_apart(self, logical: Any, substitution: Substitution) -> None:
        """On a block of its own, its rows can be traced back to it."""
        if substitution.reaches(logical.expr):
            raise nonlinear(logical, substitution.applied_to(logical.expr))
        self._holder_beside(logical).rule = LogicalConstraint(expr=self._twins[id(logical)].expr)

    def rows(self) -> list[RestatedRow]:
        """Transform the copy, and restate its new rows."""
        big_m = TransformationFactory("gdp.bigm")
        try:
            TransformationFactory("contrib.logical_to_disjunctive").apply_to(self._model)
            big_m.apply_to(self._model, assume_fixed_vars_permanent=True)
        except (PyomoException, ValueError) as error:
            reason = " ".join(str(error.args[0] if error.args else error).split())
            raise ModelError(
                f"Pyomo cannot make the leader's Disjunctions and logic linear: {reason} Mend that, or "
                "write them as linear rows with binaries."
            ) from None
        self._name_booleans()
        for twin in self._model.component_data_objects(Disjunction, descend_into=_INSIDE):
            if id(twin) in self._sources and twin.algebraic_constraint is not None:
                self._sources[id(twin.algebraic_constraint)] = self._sources[id(twin)]
        rows = []
        for row in self._model.component_data_objects(Constraint, active=True):
            if id(row) not in self._present:
                lower, body, upper = (
                    _with_leaves(part, self._original) for part in row.to_bounded_expression()
                )
                rows.append(
                    RestatedRow(self._source_of(row, big_m), upper if row.equality else lower, body, upper)
                )
        return rows

    def _name_booleans(self) -> None:
        """Note the binary of each of the user's BooleanVars, which is a new one unless it had one."""
        for twin in self._root.component_data_objects(BooleanVar, descend_into=_INSIDE):
            if id(twin) in self._sources and (binary := twin.get_associated_binary()) is not None:
                self._levels.booleans.append((self._sources[id(twin)], self._original(binary)))

    def _original(self, leaf: Any) -> Any:
        """The user's variable or Param. A variable that a transformation has made gets a new binary."""
        if id(leaf) not in self._sources and leaf.model() is self._root and leaf.is_variable_type():
            self._sources[id(leaf)] = binary = self._levels.auxiliary.binary.add()
            if leaf.fixed:
                binary.fix(int(leaf.value))
        return self._sources.get(id(leaf), leaf)

    def _source_of(self, row: Any, big_m: Any) -> Any:
        component = row
        if id(row) not in self._sources:
            with suppress(GDP_Error):
                component = big_m.get_src_constraint(row)
        while id(component) not in self._sources:
            component = component.parent_block()
        return self._sources[id(component)]


def _without_a_disjunction(levels: Levels) -> list[Any]:
    """The leader's Disjuncts that are in no active one. Raises ModelError at one that was not met."""
    left = {id(one): one for one in levels.disjunctive if one.ctype is Disjunct}
    known = set(left)
    for disjunction in (one for one in levels.disjunctive if one.ctype is Disjunction):
        for disjunct in disjunction.disjuncts:
            if disjunct.active and id(disjunct) not in known:
                raise ModelError(
                    f"'{disjunction.name}' has the Disjunct '{disjunct.name}', which is in no active block "
                    "of the model. Declare it in one."
                )
            left.pop(id(disjunct), None)
    return list(left.values())


def _with_leaves(expr: Any, replacement: Callable[[Any], Any]) -> Any:
    """The expression with each variable and mutable Param replaced."""
    if expr is None:
        return None
    leaves = (*identify_variables(expr), *identify_mutable_parameters(expr))
    return replace_expressions(expr, {id(leaf): replacement(leaf) for leaf in leaves})
