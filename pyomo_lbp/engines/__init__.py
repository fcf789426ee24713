"""The solvers of LPs and MILPs, each behind a small protocol, and the limits that they keep to."""
