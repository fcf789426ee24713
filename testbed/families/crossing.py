"""One problem of a kind, with the changes that its family names."""

from __future__ import annotations

import random

from testbed.cases import Case, followers_of
from testbed.families.curvature import CURVATURE
from testbed.families.kinds import KINDS, ordinary, with_continuous_link
from testbed.families.numbers import NUMBERS
from testbed.families.structures import STRUCTURES
from testbed.families.variables import VARIABLES
from testbed.rewrites.editor import Editor
from testbed.rewrites.general import REWRITES

# Changes are applied in this order.
_CHANGES = VARIABLES | NUMBERS
# How many of the first seven changes of numbers a mixture has. Tests pin hard members of these.
_MIXTURES = {"two_mixed": 2, "three_mixed": 3, "four_mixed": 4}
# The solvers get these after a random chain of rewrites, and the oracle before it. The second has some of
# the first three structures, and tests pin hard members of it too.
REWRITTEN = ("rewritten", "mixed_rewritten")
_GAMES = ("nash", "equalities")
# These keep each variable, and add no product to a row.
_BEFORE_A_GAME = [
    "follower_bounds_as_rows",
    "follower_slacks",
    "repeated_rows",
    "split_sides",
]
_BEFORE_A_GAME += [
    "sums_of_inequalities",
    "follower_terms_as_epigraphs",
    "zero_width",
    "copies",
    "named_capacities",
]
CHANGES = ("ordinary", *_CHANGES, *STRUCTURES, *_MIXTURES, "all_mixed", *REWRITTEN)


def ties_of(kind: str) -> str:
    """The tie rule that problems of a kind are solved under."""
    return "pessimistic" if kind.startswith("pessimistic") else "optimistic"


def is_rewritten(kind: str, change: str) -> bool:
    """Whether the solvers get a family after rewrites. A game has its own before it is split into players."""
    return change in REWRITTEN and kind not in _GAMES


def seeded_case(kind: str, change: str, seed: int) -> Case:
    """One problem of a family."""
    rng = random.Random(f"{change} {seed}" if kind == "plain" else f"{kind} {change} {seed}")
    if change in _MIXTURES:
        chosen = rng.sample(list(NUMBERS)[:7], _MIXTURES[change])
    elif change == "all_mixed":
        chosen = rng.sample(list(VARIABLES), rng.randint(1, 2)) + rng.sample(list(NUMBERS), rng.randint(1, 3))
    elif change == "mixed_rewritten":
        chosen = rng.sample([*list(STRUCTURES)[:3], *_CHANGES], rng.randint(1, 3))
    else:
        chosen = [change]
    links = "binary_links" in chosen or "continuous_links" in chosen
    case = ordinary(rng, switches=links)
    case["ties"] = ties_of(kind)
    # Squares would not make the products of several hours convex.
    KINDS["plain" if change == "tied_parts" and kind in CURVATURE else kind](case, rng, links)
    for name, apply in (STRUCTURES | _CHANGES).items():
        if name in chosen:
            apply(case, rng)
    for spec in case["vars"].values() if change in REWRITTEN else ():
        # A rewrite adds bounds to sides, and would itself lose digits with larger ones.
        spec.update({key: min(max(spec[key], -1e9), 1e9) for key in ("lb", "ub") if spec[key] is not None})
    if kind in _GAMES and change in REWRITTEN:
        editor = Editor(case, rng, share=0.5)
        for name in rng.sample(_BEFORE_A_GAME, 2):
            REWRITES[name](editor)
        case = editor.case
    if kind == "jumps":
        with_continuous_link(case, rng)
    if kind in CURVATURE:
        CURVATURE[kind](case, rng)
    for level in (case["leader"], *followers_of(case)):
        if rng.random() < 0.3:
            level.update(
                sense="max", obj={name: -c for name, c in level["obj"].items()}, const=-level["const"]
            )
            for product in level.get("products", ()):
                product[0] = -product[0]
    return case
