"""Branch on the followers' response: a better decision has to make an attack that cuts that response off.

This is the search of Scaparra and Church (2008) and of Xu and Wang (2014). It prunes under either of two
conditions, and otherwise tries every integer decision.

- The objectives are opposed. Then any response that stays feasible caps the harm, optimal or not.
- Attacks only shrink the followers' set. Then an optimal response that stays feasible stays optimal, and the
  leader has no more optima to choose from than before.

A continuous leader needs both, and a single budget. Its cost is then concave, so a vertex of its own polytope
is optimal, and at a vertex at most one attack is made in part.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyomo_lbp.algorithms.follower.attacks import Attacks
from pyomo_lbp.algorithms.follower.oracle import Oracle, Responder
from pyomo_lbp.algorithms.interdiction.pool import ResponsePool, shortfall
from pyomo_lbp.algorithms.interdiction.screening import Screen
from pyomo_lbp.algorithms.interdiction.spending import find_spending
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.tree.search import DepthFirst
from pyomo_lbp.program.arrays import Floats, Indices, Mask, sums

# Earlier responses that are tried before an LP. More of them spare more LPs, and slow every node.
_POOL_SIZE = 256
# The work of a decision apart from its LPs.
_TICKS_PER_DECISION = 150
_NO_ATTACK = -1


@dataclass(slots=True)
class Decision:
    """The decision with the counts `made`, standing for all those with counts from there up to `most`.

    `partial` is the attack that gets whatever the others leave of the budget. Any better decision below this
    one makes more of some attack in `needed`, which lists the most promising first.
    """

    made: Indices
    most: Indices
    partial: int = _NO_ATTACK
    value: float = math.inf
    needed: Indices | None = None
    bound: float = -math.inf
    share: float = 1.0

    @property
    def has_partial(self) -> bool:
        """Whether some attack gets the rest of the budget."""
        return self.partial != _NO_ATTACK


def can_prune(attacks: Attacks) -> bool:
    """Whether one of the conditions holds."""
    opposed = attacks.opposition is not None
    if attacks.is_whole:
        return opposed or attacks.only_shrink
    return opposed and attacks.only_shrink and len(attacks.budget_rows) <= 1


class Enumeration(DepthFirst[Decision]):
    """Depth first. A node's children are evaluated together, and each excludes its elders' attacks."""

    def __init__(
        self, attacks: Attacks, oracle: Responder, incumbent: Incumbent, for_beam: bool = False
    ) -> None:
        """`for_beam` gives each decision one LP, so that its `value` is its own. That proves nothing."""
        super().__init__(incumbent, oracle.context)
        self._attacks, self._oracle = attacks, oracle
        # A continuous leader's other rows are left to `Oracle.offer`, so that its vertices stay simple.
        rows = slice(None) if attacks.is_whole else attacks.budget_rows
        self._usage = attacks.usage[rows]
        self._budget = attacks.budget[rows]
        self._spare = attacks.spare[rows]
        self._easing, self._gainful = np.minimum(self._usage, 0.0), attacks.cost < 0
        self._for_beam, opposed = for_beam, attacks.opposition is not None
        # A response seldom outlives an attack that also loosens, so there the responses are made to order.
        self._pool = (
            ResponsePool(attacks, _POOL_SIZE) if opposed and attacks.only_shrink and not for_beam else None
        )
        self._screen = Screen(attacks, self._fixed_costs) if opposed and not attacks.only_shrink else None
        self._spending, self._tried = find_spending(attacks), 0
        self._best_seen: tuple[float, Floats] | None = None
        self.push([self.root()])

    @cached_property
    def _fixed_costs(self) -> Oracle:
        """The oracle where a response may prune, which it does only if no decision changes its cost."""
        assert isinstance(self._oracle, Oracle)
        return self._oracle

    @property
    def unsearched(self) -> float:
        """The first branches are the largest, so early on the count of all decisions is the better guide."""
        return min(super().unsearched, max(1 - self._tried / self._attacks.decisions, 0.0))

    def root(self) -> Decision:
        """The base decision, not yet evaluated."""
        return Decision(np.zeros_like(self._attacks.most), self._attacks.most, bound=self.incumbent.bound)

    def children(self, node: Decision, is_new: Callable[[Decision], bool] = lambda _: True) -> list[Decision]:
        """The evaluated decisions with one more needed attack, the best first. They exclude no sibling."""
        if node.needed is None:
            return [child for child in [self._evaluated(replace(node))] if child is not None]
        found, most, unspent = [], node.most.copy(), self._unspent(node.made, node.most)
        needed = node.needed[most[node.needed] > node.made[node.needed]]
        if self._screen and self._affords_one_only(node, unspent):
            needed = self._screen.survivors(
                self._attacks.decision(node.made), node.value, needed, self.incumbent.cutoff
            )
        for attack in needed.tolist():
            variants = list(self._making(attack, node, most, unspent))
            new = list(filter(is_new, variants))
            alive = [child for child in map(self._evaluated, new) if child is not None]
            if not alive and len(new) == len(variants):
                # Nothing better makes this attack here, so the others need not try it.
                most[attack] = node.made[attack]
            found += alive
        for child in found:
            child.most = np.minimum(child.most, np.maximum(most, child.made))
        return sorted(found, key=lambda child: child.value)

    def offer_best_seen(self) -> None:
        """A continuous leader's beam gains in many small steps, and only the last is worth its LPs."""
        if self._best_seen is not None:
            (_, x), self._best_seen = self._best_seen, None
            self._oracle.offer(self.incumbent, x, self._oracle.best(x), "decision")

    def expand(self, node: Decision) -> list[Decision]:
        self.context.count_node()
        children, most = self.children(node), node.most.copy()
        if node.needed is None or not children:
            return children
        made = [self._new_attack(node, child) for child in children]
        last = {attack: position for position, attack in enumerate(made)}
        for position, (child, attack) in enumerate(zip(children, made, strict=True)):
            child.most = np.minimum(child.most, most)
            if last[attack] == position:  # both its whole and its partial form have had their turn
                most[attack] = node.made[attack]
        return children[::-1]

    def _new_attack(self, parent: Decision, child: Decision) -> int:
        return child.partial if child.partial != parent.partial else int((child.made - parent.made).argmax())

    def _making(self, attack: int, node: Decision, most: Indices, unspent: Floats) -> Iterator[Decision]:
        """The node with one more of an attack and, for a continuous leader, with it as the partial one."""
        if (self._usage[:, attack] <= unspent + self._spare).all():
            made = node.made.copy()
            made[attack] += 1
            yield Decision(made, most, node.partial, bound=node.bound)
            if self._for_beam:  # it leaves the partial attack for the last
                return
        if self._may_be_partial[attack] and node.partial == _NO_ATTACK:
            without = most.copy()
            without[attack] = 0
            yield Decision(node.made, without, attack, bound=node.bound)

    @cached_property
    def _may_be_partial(self) -> Mask:
        """Which attacks a vertex can make in part. None can, if equal uses divide the budget."""
        if self._attacks.is_whole or not len(self._usage):
            return np.zeros(len(self._attacks.most), dtype=bool)
        return (self._usage[0] > 0) & ~self._attacks.counts_attacks[self._attacks.budget_rows[0]]

    def _affords_one_only(self, node: Decision, unspent: Floats) -> bool:
        """Whether each decision below the node makes exactly one more attack, and that one whole."""
        usage = self._usage[:, node.most > node.made].min(axis=1, initial=np.inf)
        return not self._may_be_partial.any() and bool(
            ((usage > 0) & (2 * usage > unspent + self._spare)).any()
        )

    def _unspent(self, made: Indices, most: Indices) -> Floats:
        """The most that can be left of each budget."""
        return self._budget - self._usage.dot(made) - self._easing.dot(most - made)

    def _evaluated(self, node: Decision) -> Decision | None:
        """The node with its value and its needed attacks, or None if nothing below it can be better."""
        unspent = self._unspent(node.made, node.most)
        if (unspent < -self._spare).any():
            return None
        too_dear = (self._usage > (unspent + self._spare)[:, None]).any(axis=0)
        if node.partial == _NO_ATTACK and (unspent > self._spare).all():
            too_dear &= ~self._may_be_partial
        node.most = np.where(too_dear, node.made, node.most)
        counts, left = node.made.astype(float), node.most - node.made
        if node.partial != _NO_ATTACK:
            counts[node.partial] = np.clip(unspent[0] / self._usage[0, node.partial], 0.0, 1.0)
        priority = self._respond(node, counts, left)
        self._tried += 1
        self.context.ticks += _TICKS_PER_DECISION
        self.context.remaining()  # decisions that the pool settles take no LP, and so would notice no limit
        for row in np.flatnonzero(self._usage.dot(counts) > self._budget + self._spare):
            # The row asks for more attacks, and fewer may help with that than cut the response off.
            if np.count_nonzero(self._easing[row] * left) < np.count_nonzero(priority * left):
                priority = -self._easing[row]
        needed = ((priority > 0) & (left > 0)).nonzero()[0]
        node.needed = needed[np.argsort(-priority[needed], kind="stable")]
        return node if len(needed) else None

    def _respond(self, node: Decision, counts: Floats, left: Indices) -> Floats:
        """Offer the decision. The result is positive for the attacks of which a better one needs some."""
        attacks, x = self._attacks, self._attacks.decision(counts)
        rhs, is_leaf = attacks.parametric.moving.rhs(x), not left.any()
        if attacks.opposition is not None:
            lhs = self._respond_feasibly(node, x, rhs)
        elif self._for_beam:
            lhs = self._respond_roughly(node, x, rhs)
        elif not attacks.only_shrink:
            self._try(node, x)
            return np.ones(len(counts))
        else:
            lhs = self._respond_optimally(node, x, left, is_leaf)
        if is_leaf or (lhs is None and attacks.only_shrink):
            return np.zeros(len(counts))
        if lhs is None:  # only an attack that loosens a side can give the followers a response again
            return sums(attacks.tightening.indices, (attacks.tightening.data < 0).astype(float), len(counts))
        # Later attacks take budget from the partial one, and so may spare the leader its cost.
        saving = (
            max(attacks.cost[node.partial], 0.0) * counts[node.partial] if node.partial != _NO_ATTACK else 0.0
        )
        priority = attacks.adverse_by_attack @ shortfall(attacks, lhs, rhs, left) + self._gainful
        if node.value - saving < self._settled_from and (attacks.is_whole or saving):
            return priority + 1.0  # the response rules nothing out
        return priority

    @property
    def _settled_from(self) -> float:
        """The cutoff, less what rounding may put between a decision's bound and its value."""
        best = self.incumbent
        return best.cutoff - best.margin(best.value) if best.value < math.inf else math.inf

    def _respond_feasibly(self, node: Decision, x: Floats, rhs: Floats) -> Floats | None:
        """With opposed objectives: the left sides at a feasible response, whose bound is the node's value."""
        attacks, incumbent = self._attacks, self.incumbent
        feasible, value = self._pool.find(x, rhs, incumbent.cutoff) if self._pool else None, -math.inf
        if feasible is None:
            found = self._fixed_costs.some_response(
                rhs, lambda y: attacks.harm_bound(x, y) >= incumbent.cutoff
            )
            if not found.optimal:
                if found.value == math.inf:
                    self._oracle.note_infeasible_decision(incumbent, x)
                if not attacks.is_whole:  # then the vertices of the leader's polytope are not all there is
                    self.abandon(-math.inf)
                return None
            feasible = found.primal
            cost = attacks.harm_bound(x, feasible)
            is_gain = cost < incumbent.cutoff and attacks.parametric.admits(x)
            if is_gain and self._for_beam and not attacks.is_whole:
                if self._best_seen is None or cost < self._best_seen[0]:
                    self._best_seen = cost, x
            elif is_gain:
                response = self._oracle.best(x)
                self._oracle.offer(incumbent, x, response, "decision")
                feasible = response.optimum.primal if response.optimum.optimal else feasible
                if attacks.is_whole and attacks.only_shrink and response.activities is not None:
                    value = (
                        response.value
                    )  # it holds while this optimum stays feasible, whatever the residual
            elif self._spending and cost < incumbent.cutoff:
                filled = attacks.decision(self._spending.filled(attacks.counts(x)))
                self._oracle.offer(incumbent, filled, self._oracle.best(filled), "decision")
            if self._pool:
                self._pool.add(feasible)
        node.value = max(attacks.harm_bound(x, feasible), value)
        if (
            not attacks.is_whole and node.value < self._settled_from
        ):  # a leader row or a residual is in the way
            self.abandon(node.value)
        return attacks.parametric.moving.lhs(feasible)

    def _try(self, node: Decision, x: Floats) -> None:
        """Under neither condition a response says nothing of other decisions."""
        if self._attacks.parametric.admits(x):
            response = self._oracle.best(x, self.incumbent.cutoff)
            self._oracle.offer(self.incumbent, x, response, "decision")
            node.value = response.value

    def _respond_roughly(self, node: Decision, x: Floats, rhs: Floats) -> Floats | None:
        """The left sides at any one optimal response, whose cost to the leader becomes the node's value."""
        parametric, found = self._attacks.parametric, self._fixed_costs.some_response(rhs)
        if not found.optimal:
            return None
        node.value = float(parametric.program.cost.dot(parametric.point(x, found.primal)))
        if node.value < self.incumbent.cutoff:
            self._oracle.offer(self.incumbent, x, self._oracle.best(x), "decision")
        return parametric.moving.lhs(found.primal)

    def _respond_optimally(self, node: Decision, x: Floats, left: Indices, is_leaf: bool) -> Floats | None:
        """Where attacks only shrink: the left sides at an optimal response, unless nothing is better."""
        cutoff, gain = self.incumbent.cutoff, float(np.minimum(self._attacks.cost, 0.0).dot(left))
        if not is_leaf:
            node.bound = max(node.bound, self._fixed_costs.relaxed_bound(x, cutoff - gain) + gain)
            if node.bound >= cutoff:
                return None
        response = self._oracle.best(x, cutoff if is_leaf else math.inf)
        self._oracle.offer(self.incumbent, x, response, "decision")
        node.value = response.value
        return (
            self._attacks.parametric.moving.lhs(response.optimum.primal) if response.optimum.optimal else None
        )
