"""Ways to good points. Nothing here proves anything."""
