"""Why a model has no optimum. `search.py` has the order of the tests, and is the place to start."""
