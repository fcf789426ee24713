"""The branch and cut for LP followers, put together from its handlers."""
