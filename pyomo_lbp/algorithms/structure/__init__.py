"""What a program looks like once the leader's decision is held: attacks, opposed objectives, networks."""
