"""The pair search: branch and bound on which follower inequalities are tight."""
