"""From a Pyomo model to a program, and values back."""
