"""Tree search: its nodes, the one branch and cut, and the handlers of integrality."""
