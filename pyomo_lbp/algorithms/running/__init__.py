"""What happens around any method: its start, the probe for a left-out worst case, and verification."""
