"""The version, which setup.cfg reads."""

__version__ = "0.10.0"
