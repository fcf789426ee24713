"""From a program with products and duals to one without products."""
