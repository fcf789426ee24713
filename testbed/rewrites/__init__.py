"""Other ways to write the same problem."""
