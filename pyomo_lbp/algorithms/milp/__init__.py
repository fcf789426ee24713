"""The MILPs that are built from a program, and their constants."""
