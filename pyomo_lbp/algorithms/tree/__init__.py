"""Tree search: its nodes, the one branch and cut, and the workers that share it."""
