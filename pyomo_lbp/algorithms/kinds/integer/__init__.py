"""Followers with integer variables."""
