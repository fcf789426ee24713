"""Programs whose leader sets prices or counts duals, so that it has a stake in the multipliers too.

The generic steps are single-dispatch functions of the polyhedra. These modules register their forms for
`PricedPolyhedra`, and are imported here so that no such object can exist without them.
"""

from pyomo_lbp.algorithms.prices import equilibrium, penalty_path, search  # noqa: F401
