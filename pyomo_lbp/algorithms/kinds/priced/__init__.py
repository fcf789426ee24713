"""Programs whose leader sets prices or counts duals, so that it has a stake in the multipliers too."""
