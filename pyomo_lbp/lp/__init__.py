"""A small interface to LP and MILP solvers, with the clock that stops them."""
