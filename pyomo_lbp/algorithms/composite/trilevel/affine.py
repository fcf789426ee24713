"""A guarantee from one LP, in which the response is an affine function of the scenario.

With y = y0 + Y u, a side a·y + h·u + g·x <= b has to hold for all u in {0 <= u <= w, U u <= v}. By duality
that is  a·y0 + g·x + v·mu + w·nu <= b  with  U'mu + nu >= Y'a + h  and  mu, nu >= 0  (Ben-Tal, Goryashko,
Guslitzer and Nemirovski, 2004). The second stage's cost is one more such side. Integer scenarios are relaxed.

Only some of y need have a row in Y. The LP is then far smaller, and its guarantee is often nearly as good.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pyomo_lbp.algorithms.composite.trilevel.guarantees import Guarantee
from pyomo_lbp.algorithms.composite.trilevel.scenario_set import ScenarioSet
from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.interface import Backend
from pyomo_lbp.lp.certificates import Accuracy
from pyomo_lbp.lp.checked import LinearProgram
from pyomo_lbp.program.arrays import (
    Floats,
    Indices,
    Mask,
    Matrix,
    columns_of,
    from_dense,
    gradients_of,
    rows_of,
)
from pyomo_lbp.program.trilevel import TrilevelProgram


class AffineRule:
    """The LP's columns are x, the second stage's cost, y0, Y, and mu and nu for each inequality."""

    def __init__(self, program: TrilevelProgram, scenario_set: ScenarioSet) -> None:
        self._program, self._set, n = program, scenario_set, program.n
        self._responses = np.flatnonzero(program.followed[:n])
        constraints = np.flatnonzero(program.followed)
        gradients = gradients_of(program.matrix, constraints)
        lower, upper = program.lower[constraints], program.upper[constraints]
        below, above = (np.flatnonzero(np.isfinite(side) & (lower < upper)) for side in (lower, upper))
        equal, cost = np.flatnonzero(lower == upper), program.cost * ~program.planned[:n]
        # The cost comes first, and the equalities last.
        blocks = [from_dense(cost[None]), -gradients[below], gradients[above], gradients[equal]]
        self._sides = sparse.csr_array(sparse.vstack(blocks, format="csr"))
        self._limits = np.concatenate([[0.0], -lower[below], upper[above], upper[equal]])
        self._is_equal = np.arange(len(self._limits)) >= len(self._limits) - len(equal)

    def _varies(self, adapting: Indices) -> Mask:
        """Which sides change with the scenario."""
        columns = np.union1d(adapting, self._program.scenario)
        return np.diff(columns_of(self._sides, columns).indptr) > 0

    def entries(self, adapting: Indices) -> int:
        """About how many the LP has, if these columns of the follower adapt."""
        scenarios, inequalities = len(self._program.scenario), self._varies(adapting) & ~self._is_equal
        for_each = self._set.usage.nnz + 2 * scenarios
        return int(scenarios * columns_of(self._sides, adapting).nnz + inequalities.sum() * for_each)

    def guarantee(self, z: Floats, adapting: Indices, backend: Backend, context: Context) -> Guarantee | None:
        """The best for a plan that has the integers of z."""
        program, plan = self._program, self._program.plan
        matrix, row_lower, row_upper = self._rows(z, adapting)
        free = np.full(1 + len(self._responses) + len(adapting) * len(program.scenario), np.inf)
        multipliers = np.zeros(matrix.shape[1] - len(plan) - len(free))
        fixed = program.with_fixed(program.integer & program.planned[: program.n], z)
        lower = np.concatenate([fixed.lower[plan], -free, multipliers, row_lower])
        upper = np.concatenate([fixed.upper[plan], free, multipliers + np.inf, row_upper])
        cost = np.zeros(matrix.shape[1])
        cost[: len(plan) + 1] = np.append(program.cost[plan], 1.0)
        lp = LinearProgram(matrix, backend, context, Accuracy(program.least_miss))
        lp.expect_one_solve()
        # That there is no rule needs no proof.
        if (
            not lp.guess(cost, lower, upper).optimal
            or not (found := lp.find_point(cost, lower, upper)).optimal
        ):
            return None
        z = z.copy()
        z[plan] = found.primal[: len(plan)]
        return Guarantee(z, float(found.primal[len(plan)]))

    def _rows(self, z: Floats, adapting: Indices) -> tuple[Matrix, Floats, Floats]:
        """Those for each side at u = 0, for its slope in each u, and the leader's own."""
        program, sides, n, usage = self._program, self._sides, self._program.n, self._set.usage
        least, varying = program.lower[program.scenario], np.flatnonzero(self._varies(adapting))
        width, budget = program.upper[program.scenario] - least, self._set.budget_at(z) - usage @ least
        on_plan, on_scenario, on_response, on_rule = (
            columns_of(sides, columns)
            for columns in (program.plan, program.scenario, self._responses, adapting)
        )
        count, each = len(self._limits), sparse.identity(len(least))
        # It has a column for each side that gets a mu and a nu.
        dualised = sparse.csr_array(sparse.identity(count))[:, varying[~self._is_equal[varying]]]
        worst = sparse.kron(dualised, from_dense(np.append(budget, width)[None]))
        covered = sparse.kron(dualised[varying], sparse.hstack([usage.T, each]))
        own = np.flatnonzero(program.planned[n:])
        blocks = [
            [on_plan, -sparse.eye(count, 1), on_response, None, worst],
            [None, None, None, sparse.kron(on_rule[varying], each), -covered],
            [columns_of(rows_of(program.matrix, own), program.plan), None, None, None, None],
        ]
        matrix = sparse.csr_array(sparse.bmat(blocks, format="csr"))
        matrix.eliminate_zeros()
        upper = np.append(self._limits - on_scenario @ least, -on_scenario[varying].toarray())
        lower = np.where(
            np.append(self._is_equal, self._is_equal[varying].repeat(len(least))), upper, -np.inf
        )
        return matrix, np.append(lower, program.lower[n + own]), np.append(upper, program.upper[n + own])


def has_affine_rule(program: TrilevelProgram) -> bool:
    """Whether the adversary only moves an LP's rows, within a box, and the plan blocks no scenario."""
    is_bounded = np.isfinite(program.upper - program.lower)[program.scenario].all()
    if program.has_integer_recourse:
        return False
    return bool(is_bounded and len(program.scenario) and not (program.prices or len(program.blocking)))
