"""What the points of a node must satisfy, and how the branch and cut enforces each."""
