"""Models and independent answers, which the tests and the benchmarks share."""
