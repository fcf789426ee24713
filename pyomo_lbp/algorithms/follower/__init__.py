"""The followers' problem at a given decision of the leader: its responses, ties and structure."""
