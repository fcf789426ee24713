"""A small interface to LP and MILP solvers, with the context that stops them."""
