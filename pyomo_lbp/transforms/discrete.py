"""The guard of a reformulation whose complementarity rests on binaries or SOS sets."""

from __future__ import annotations

from pyomo.core import SOSConstraint, Var

from pyomo_lbp.modeling.guard import Guard, add_guard, is_solving
from pyomo_lbp.transforms.reformulation import ReformulationBlock


def add_discrete_guard(block: ReformulationBlock) -> None:
    """Make Ipopt raise on the block, since it would drop both and call the relaxation's optimum optimal."""
    add_guard(block, "use_a_MILP_or_MINLP_solver_as_Ipopt_skips_binaries_and_SOS_sets", _DiscreteGuard)


class _DiscreteGuard(Guard):
    """It stays inactive for the subproblems of a MINLP solver, in which the binaries are fixed or relaxed."""

    @property
    def active(self) -> bool:
        block = self.parent_block()
        if block is None or not is_solving("ipopt") or not super().active:
            return False
        has_sets = any(True for _ in block.component_data_objects(SOSConstraint, active=True))
        return has_sets or any(var.is_binary() and not var.fixed for var in block.component_data_objects(Var))
