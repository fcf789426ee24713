"""`lbp_bigm`, and the constants of its MILP."""
