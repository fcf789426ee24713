"""What a run has proved."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum

from pyomo_lbp.program.bilevel import RESOLUTION


class Status(Enum):
    """The values are the names of Pyomo's termination conditions."""

    OPTIMAL = "optimal"
    LOCAL = "locallyOptimal"
    FEASIBLE = "feasible"
    TIME_LIMIT = "maxTimeLimit"
    NODE_LIMIT = "maxIterations"
    INTERRUPTED = "userInterrupt"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    NO_SOLUTION = "noSolution"
    ERROR = "error"

    @property
    def is_stop(self) -> bool:
        """Whether a limit or Ctrl-C ended the run."""
        return self in (Status.TIME_LIMIT, Status.NODE_LIMIT, Status.INTERRUPTED)


@dataclass(frozen=True)
class Verdict:
    """A status, a sentence for the user, and the result that proves the status, if any does.

    `imprecise` says that the model's numbers cost a proof. A proof of an optimum holds to the share
    `resolution` of the objective. If the bound `is_approached`, points come close to it but none attains it.
    """

    status: Status
    message: str
    proof: str | None = None
    imprecise: bool = False
    resolution: float = RESOLUTION
    is_approached: bool = False


# A point counts as optimal within this share of an infimum that no point attains.
INFIMUM_TOLERANCE = 1e-4
# A search ends with the first, and the run makes the second of that if the gap is small enough.
APPROACHED = Verdict(
    Status.FEASIBLE,
    "A verified point, without a proof. The bound lies at a jump in a follower's response, where the infimum "
    f"may have no point. A margin from that jump costs more than {INFIMUM_TOLERANCE:.2%} of the objective.",
    is_approached=True,
)
NEAR_INFIMUM = Verdict(
    Status.OPTIMAL,
    f"Global optimum, to within {INFIMUM_TOLERANCE:.2%}. The infimum itself is not attained, unless by a "
    "point that is nearer to a jump in a follower's response than this one, which keeps a margin.",
    "Search over the critical regions of the followers' responses",
    resolution=INFIMUM_TOLERANCE,
    is_approached=True,
)

MEETS_RELAXATION = Verdict(
    Status.OPTIMAL,
    "Global optimum: no point of the leader's relaxation is better.",
    "Algorithm 1, step 3 (N+ is empty)",
)
SEARCH_EXHAUSTED = Verdict(
    Status.OPTIMAL, "Global optimum: no bilevel-feasible face is better.", "Corollary 3.1 (pair search)"
)
NO_EDGE = Verdict(
    Status.LOCAL,
    "Local optimum: the follower blocks every edge on which the leader would gain.",
    "Theorem 4.3 (edge test)",
)
NO_FACE = Verdict(
    Status.LOCAL,
    "Local optimum: no bilevel-feasible face through the point is better.",
    "Theorem 3.4 (pair search)",
)
UNBOUNDED = Verdict(
    Status.UNBOUNDED,
    "Unbounded: the leader's objective improves without end on a bilevel-feasible face. Add bounds.",
    "Algorithm 1, step 2 (unbounded face)",
)
ROWS_INFEASIBLE = Verdict(
    Status.INFEASIBLE,
    "Infeasible: no point satisfies the rows and bounds.",
    "Algorithm 1, step 0 (Z is empty)",
)
FOLLOWER_UNBOUNDED = Verdict(
    Status.INFEASIBLE,
    "Infeasible: the follower is unbounded wherever it is feasible, so it has no answer.",
    "Algorithm 1, step 0 (S is empty)",
)
NO_KKT_POINT = Verdict(
    Status.INFEASIBLE,
    "Infeasible: no point satisfies the rows and bounds, those on duals included, or the follower is "
    "unbounded wherever one does.",
    "Algorithm 1, step 0 (Z or S is empty)",
)
_RESPONSES_INFEASIBLE = Verdict(
    Status.INFEASIBLE, "Infeasible: every follower answer breaks a leader row.", "Corollary 3.1 (pair search)"
)
_INTEGERS_INFEASIBLE = Verdict(
    Status.INFEASIBLE,
    "Infeasible: at integer leader values either no point satisfies the rows, "
    "or every follower answer breaks a leader row.",
    "Corollary 3.1 (pair search)",
)
INFEASIBLE_AFTER_PRESOLVE = Verdict(
    Status.INFEASIBLE,
    "Infeasible: either no point satisfies the rows, or every follower answer breaks a leader row.",
    "Presolve, and Algorithm 1, step 0",
)
ONLY_A_POINT = Verdict(Status.FEASIBLE, "A verified point, without a proof.")
TIME_LIMIT = Verdict(Status.TIME_LIMIT, "Stopped at the time limit, without a proof.")
NODE_LIMIT = Verdict(Status.NODE_LIMIT, "Stopped at the node limit, without a proof.")
INTERRUPTED = Verdict(Status.INTERRUPTED, "Interrupted, without a proof.")


def no_feasible_face(has_integers: bool) -> Verdict:
    """The verdict when Z and S are not empty, but no face is bilevel feasible."""
    return _INTEGERS_INFEASIBLE if has_integers else _RESPONSES_INFEASIBLE


class NoOptimum(Exception):
    """The program is infeasible or unbounded, so no method has anything left to do.

    Any LP at any depth can show that, which is why this verdict alone is raised and not returned.
    """

    def __init__(self, verdict: Verdict) -> None:
        super().__init__(verdict)
        self.verdict = verdict
