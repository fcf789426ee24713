"""Followers with integer variables: their answers, and the searches over the leader's decisions."""
