"""Models with three levels, and their optima by enumeration."""
