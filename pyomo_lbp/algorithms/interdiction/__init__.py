"""The methods for a leader that spends a budget of attacks, which search the leader's decisions."""
