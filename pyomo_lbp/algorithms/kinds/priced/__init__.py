"""Programs whose leader sets prices or counts duals, so that it has a stake in the multipliers too."""

from pyomo_lbp.algorithms.kinds.priced import equilibrium, penalty_path, search  # noqa: F401
