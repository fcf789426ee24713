"""The truth about a tiny problem, by enumeration of faces. It shares no code with the package.

The bilevel-feasible set is the union of the faces on which some set of follower inequalities is tight whose
gradients, with those of the equalities, generate the follower's cost.
"""

import itertools
import math

import numpy as np
from scipy.optimize import linprog, nnls

TOLERANCE = 1e-6


def status_of(cost):
    return {math.inf: "infeasible", -math.inf: "unbounded"}.get(cost, "optimal")


class Oracle:
    def __init__(self, case):
        self.case, self.names = case, list(case["vars"])
        self.own = np.array([case["vars"][name]["level"] == "follower" for name in self.names])
        self.sign = 1 if case["leader"]["sense"] == "min" else -1
        self.cost = self.sign * self._vector(case["leader"]["obj"])
        follower_sign = 1 if case["follower"]["sense"] == "min" else -1
        self.follower_cost = follower_sign * self._vector(case["follower"]["obj"])[self.own]

        # Everything becomes a·z >= b; an equality is two such rows.
        sides = []
        for level in ("leader", "follower"):
            bounds = [{"coef": {n: 1}, **v} for n, v in case["vars"].items() if v["level"] == level]
            for row in case[level]["rows"] + bounds:
                for sign, limit in ((1, row["lb"]), (-1, row["ub"])):
                    if limit is not None:
                        sides.append((sign * self._vector(row["coef"]), sign * limit, level == "follower"))
        self.a = np.array([side[0] for side in sides]).reshape(len(sides), len(self.names))
        self.b = np.array([side[1] for side in sides], dtype=float)
        self.supports = self._supports([i for i, side in enumerate(sides) if side[2]])

        integers = {j: v for j, v in enumerate(case["vars"].values()) if v["integer"]}
        choices = itertools.product(*(range(v["lb"], v["ub"] + 1) for v in integers.values()))
        self.boxes = []
        for values in choices:
            fixed = dict(zip(integers, values, strict=True))
            self.boxes.append([(fixed.get(j), fixed.get(j)) for j in range(len(self.names))])
        self.values = {tight: self._least(self.cost, tight) for tight in self.supports}
        self.least = min(self.values.values(), default=math.inf)

    def _vector(self, coefficients):
        return np.array([coefficients.get(name, 0) for name in self.names], dtype=float)

    def _supports(self, candidates):
        if not self.follower_cost.any():
            return [()]
        found = []
        for size in range(1, self.own.sum() + 1):
            for tight in itertools.combinations(candidates, size):
                minimal = not any(set(smaller) <= set(tight) for smaller in found)
                gradients = self.a[list(tight)][:, self.own].T
                if minimal and np.linalg.matrix_rank(gradients) == size:
                    weights = nnls(gradients, self.follower_cost)[0]
                    if np.allclose(gradients @ weights, self.follower_cost, atol=1e-9):
                        found.append(tight)
        return found

    def _least(self, cost, tight, level=None):
        a, b = np.vstack([-self.a, self.a[list(tight)]]), np.concatenate([-self.b, self.b[list(tight)]])
        if level is not None:
            a, b = np.vstack([a, self.cost]), np.append(b, level)
        best = math.inf
        for box in self.boxes:
            result = linprog(cost, a, b, bounds=box)
            if result.status == 0:
                best = min(best, result.fun)
            elif linprog(0 * cost, a, b, bounds=box).status == 0:
                return -math.inf
        return best

    @property
    def status(self):
        return status_of(self.least)

    @property
    def optimum(self):
        return self.sign * self.least + self.case["leader"]["const"]

    @property
    def reason(self):
        """The words that the message on an infeasible problem must hold."""
        if self._least(0 * self.cost, ()) == math.inf:
            return "no point satisfies the rows"
        return "breaks a leader row" if self.supports else "follower is unbounded"

    def faces_through(self, values):
        slack = self.a @ self._vector(values) - self.b
        if (slack < -TOLERANCE).any():
            return []
        return [tight for tight in self.supports if (slack[list(tight)] < TOLERANCE).all()]

    def cost_at(self, values):
        return self.cost @ self._vector(values)

    def is_local_optimum(self, values):
        faces = self.faces_through(values)
        return bool(faces) and all(self.values[tight] >= self.cost_at(values) - TOLERANCE for tight in faces)

    def is_strict_local_optimum(self, values):
        z, level = self._vector(values), self.cost_at(values) + 1e-11
        axes = [sign * axis for axis in np.eye(len(z)) for sign in (1, -1)]
        return self.is_local_optimum(values) and all(
            self._least(axis, tight, level) >= axis @ z - 1e-5
            for tight in self.faces_through(values)
            for axis in axes
        )

    def assert_true(self, results, values):
        """Fail unless everything that `results` claims, with the point `values`, is so."""
        claim = results.solver.termination_condition.value
        if claim in ("infeasible", "unbounded"):
            assert claim == self.status
            if claim == "infeasible" and len(self.boxes) == 1:
                assert self.reason in results.solver.message
        elif results.bilevel.leader_objective is not None:
            assert self.faces_through(values), "the point is not bilevel feasible"
            if claim == "optimal":
                assert abs(self.cost_at(values) - self.least) <= TOLERANCE * (1 + abs(self.least))
                assert self.status == "optimal"
            if claim == "locallyOptimal":
                assert self.is_local_optimum(values)
        else:
            assert claim not in ("optimal", "locallyOptimal", "feasible")
