"""The pair search, which is the branch and cut on complementarity, with its handlers."""
