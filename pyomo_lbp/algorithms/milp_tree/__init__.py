"""The MILP solver as the tree. `task.py` runs it, and the other files have what it is given."""
