"""The state of one solve, the tasks that work on it, and the scheduler that shares the effort among them."""
