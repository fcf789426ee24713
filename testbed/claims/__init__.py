"""What a solve claims, held against exact arithmetic."""
