"""The truth about a tiny problem, in exact arithmetic. It shares no code with the package."""
