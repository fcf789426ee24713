"""The solver plugins. Importing this package registers them with Pyomo's SolverFactory."""

from pyomo_lbp.solvers import plugins

__all__ = ["plugins"]
