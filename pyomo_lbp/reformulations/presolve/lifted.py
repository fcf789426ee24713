"""A problem as one matrix, in which the reductions look for their candidates."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from pyomo_lbp.program.arrays import NO_INDICES, Floats, Mask, Matrix, from_dense, stacked, transposed
from pyomo_lbp.program.bilevel import LEADER, BilevelProgram
from pyomo_lbp.program.intervals import follower_box
from pyomo_lbp.program.problem import Problem
from pyomo_lbp.reformulations.presolve.flows import greatest_optimal_flows

# The objectives look opposed if this share of the followers' costs has the other sign in the leader's.
_OPPOSED_SHARE = 0.5


class Lifted:
    """`program` has the problem's columns, and then one for each distinct product `first * second`.

    A product belongs to a follower if it is a decision times that follower's column.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, products, n = problem, problem.products, problem.n
        self.program: BilevelProgram = problem
        self.first = self.second = NO_INDICES
        if products:
            keys, number = np.unique(products.first * n + products.second, return_inverse=True)
            self.first, self.second = np.divmod(keys, n)
            owner = np.where(problem.decided[self.first], problem.owner[self.second], LEADER)
            box = np.array([problem.lower, problem.upper])
            with np.errstate(invalid="ignore"):
                corners = box[:, None, self.first] * box[None, :, self.second]
            corners = np.where(np.isnan(corners), 0.0, corners).reshape(4, -1)
            wider = BilevelProgram.of(problem).with_columns(corners.min(axis=0), corners.max(axis=0), owner)
            self.program = wider.with_terms((products.place, n + number, products.coefficient))
        program = self.program
        self.row_lengths = program.matrix.indptr[1:] - program.matrix.indptr[:-1]
        self.is_follower_row = program.followed[program.n :]
        self.is_equality = program.lower[program.n :] == program.upper[program.n :]
        self.may_change = np.ones(len(self.row_lengths), dtype=bool)
        self.may_change[problem.duals.row] = False
        # The columns that stay as they are: duals, and those that a follower curves in or takes as given.
        self.pinned = problem.duals.column
        if not problem.has_separate_lps:
            prices, of_rivals = problem.response_prices, problem.rival_entries
            self.may_change[problem.entry_rows[of_rivals]] = False
            self.pinned = np.concatenate(
                [self.pinned, prices.first, prices.second, problem.matrix.indices[of_rivals]]
            )

    @cached_property
    def by_column(self) -> Matrix:
        """The transpose, with the followers' and then the leader's cost as two more rows before it."""
        program = self.program
        return transposed(
            stacked(program.matrix, from_dense(np.array([program.follower_cost, program.cost])))
        )

    @cached_property
    def is_plain_follower_row(self) -> Mask:
        """Which rows are a follower's, and have neither a product nor a dual."""
        plain = self.is_follower_row & self.may_change
        plain[self.problem.nonlinear_rows] = False
        return plain

    @cached_property
    def is_one_sided(self) -> Mask:
        """Which rows have just one side."""
        return (np.isfinite(self.program.lower) != np.isfinite(self.program.upper))[self.program.n :]

    @cached_property
    def is_binary(self) -> Mask:
        """Which of the program's columns are binaries of the leader."""
        program, n = self.program, self.program.n
        return program.integer & ~program.followed[:n] & (program.lower[:n] == 0) & (program.upper[:n] == 1)

    @cached_property
    def looks_opposed(self) -> bool:
        """Whether the leader seems to be an attacker. That only chooses among valid forms."""
        costs = self.program.follower_cost
        against = costs * self.program.cost < 0
        return bool(against.any() and np.abs(costs[against]).sum() >= _OPPOSED_SHARE * np.abs(costs).sum())

    @cached_property
    def greatest_flows(self) -> Floats:
        """For each of the problem's columns, a value that no optimal response exceeds as a flow."""
        return greatest_optimal_flows(self.problem)

    @cached_property
    def response_box(self) -> tuple[Floats, Floats]:
        """Bounds on the problem's columns that hold at every optimal response."""
        lower, upper = follower_box(self.problem)
        return lower, np.minimum(upper, self.greatest_flows)
