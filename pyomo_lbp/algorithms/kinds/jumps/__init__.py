"""Integer followers whose rows hold a continuous variable of the leader, so that their responses jump."""
