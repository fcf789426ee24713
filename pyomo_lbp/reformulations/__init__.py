"""Programs that stand for the problem as written. Each carries its own way back."""
