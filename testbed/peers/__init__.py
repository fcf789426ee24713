"""The usual ways to solve these models, which share no method with the package."""
