"""The search over the leader's decisions: fix a decision, and let the followers answer."""
