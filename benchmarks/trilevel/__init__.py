"""Models with three levels: their data, generators, exact values and the loop that users write today."""
