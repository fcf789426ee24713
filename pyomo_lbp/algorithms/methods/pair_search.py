"""The global method for any program: the pair search, part by part where the program falls apart."""

from __future__ import annotations

from contextlib import suppress

from pyomo_lbp.algorithms.equilibrium.first_steps import step_zero
from pyomo_lbp.algorithms.frame.progress import Progress
from pyomo_lbp.algorithms.frame.run import Workspace
from pyomo_lbp.algorithms.frame.verdict import Verdict
from pyomo_lbp.algorithms.methods.opening import opened_search, presolved
from pyomo_lbp.algorithms.methods.settings import Settings
from pyomo_lbp.algorithms.pairs.by_parts import independent_parts, search_by_parts
from pyomo_lbp.algorithms.pairs.follower_bound import bound_with_follower_cost
from pyomo_lbp.algorithms.pairs.root import exhausted
from pyomo_lbp.errors import NumericalError

# A search that needs more nodes than this is worth a better first bound, and cutting into parts.
_NODES_BEFORE_PARTS = 10


def search_pairs(workspace: Workspace, settings: Settings) -> Verdict:
    """Open as the local method does, and search to the end."""
    polyhedra, incumbent = presolved(workspace), workspace.incumbent
    relaxed = step_zero(polyhedra, incumbent)
    progress = Progress(workspace, settings.gap)
    search, nodes, cut = opened_search(polyhedra, incumbent, relaxed), 0, False
    try:
        while not search.finished:
            progress.update(search.bound, incumbent.value)
            if not cut and nodes >= _NODES_BEFORE_PARTS and incumbent.faces:
                with suppress(NumericalError):
                    incumbent.raise_bound(bound_with_follower_cost(polyhedra))
                cut, partition = True, independent_parts(polyhedra, incumbent)
                if len(partition.columns) > 1:
                    return search_by_parts(polyhedra, incumbent, partition, progress)
            search.advance()
            nodes += 1
    finally:
        incumbent.raise_bound(search.bound)
    return exhausted(search)
