"""Parts that a few variables join, by dual decomposition (Carøe and Schultz, 1999). Read `split.py` first."""
