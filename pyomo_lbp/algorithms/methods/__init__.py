"""What each solver runs, and how it chooses."""
