"""A convex leader, or followers that are quadratic or play a game: priced programs whose faces are QPs."""
