"""Timings against the reformulations that people use today. Run `python -m benchmarks --help`."""
