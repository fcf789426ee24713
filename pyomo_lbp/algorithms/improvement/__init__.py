"""The search for better decisions, which proves nothing. `search.py` shares its effort among the moves."""
