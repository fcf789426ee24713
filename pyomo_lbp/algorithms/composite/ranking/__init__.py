"""The best few decisions, each the optimum of a region that leaves out the better ones."""
