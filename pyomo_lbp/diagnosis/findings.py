"""What a diagnosis has found, in terms of the problem's columns and rows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum

from pyomo_lbp.program.arrays import Floats


class Cause(Enum):
    """The values are those of `Explanation.cause`."""

    LEADER_ROWS = "leader_rows"
    FOLLOWER_INFEASIBLE = "follower_infeasible"
    FOLLOWER_UNBOUNDED = "follower_unbounded"
    RESPONSES = "responses"
    NO_EQUILIBRIUM = "no_equilibrium"
    ENDLESS_TIES = "endless_ties"
    NOT_ATTAINED = "not_attained"
    NO_SCENARIO = "no_scenario"
    NO_RECOURSE = "no_recourse"
    RAY = "ray"
    DUAL_RAY = "dual_ray"


@dataclass(frozen=True, eq=False)
class Finding:
    """Its `status` is proved, unless that is "unknown". It has no `cause` until one is proved too.

    `conflict` and the keys of `misses` are numbers of `Members`. `point` is where a `direction` starts, or
    the response that comes nearest, or with `is_for_one_plan` the plan that the conflict holds for.
    """

    status: str
    cause: Cause | None = None
    conflict: Sequence[int] = ()
    is_irreducible: bool = False
    point: Floats | None = None
    direction: Floats | None = None
    misses: Mapping[int, float] = field(default_factory=dict)
    is_nearest: bool = False
    scenarios: Sequence[Floats] = ()
    is_for_one_plan: bool = False
