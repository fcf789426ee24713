"""Local optima where the paper's edge test is silent, from several starts, and of given points."""
