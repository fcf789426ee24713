"""Reformulations as ordinary Pyomo models. Importing this package registers them as `lbp.*`."""

from pyomo_lbp.transforms import bigm, duality, kkt, penalty, relaxation, sos1, subproblems

__all__ = ["bigm", "duality", "kkt", "penalty", "relaxation", "sos1", "subproblems"]
