"""The bilevel program as sparse arrays. Nothing here knows Pyomo."""
