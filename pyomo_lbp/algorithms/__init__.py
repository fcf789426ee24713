"""The equilibrium procedure, the pair search and verification. Nothing here knows Pyomo."""
