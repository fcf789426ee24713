"""Three levels, by column-and-constraint generation (Zeng and Zhao, 2013). Read `generation.py` first."""
