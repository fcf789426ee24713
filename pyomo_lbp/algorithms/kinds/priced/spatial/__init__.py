"""Spatial branch and bound over a few leader variables. It gives any LP follower its multipliers first."""
