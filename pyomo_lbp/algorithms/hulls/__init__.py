"""The convex hull of each follower's bilevel-feasible set, where it sees few directions of the decision.

Read `followers.py`, `pieces.py`, `master.py` and `task.py`, in that order.
"""
