"""Judge points and compare solvers."""
