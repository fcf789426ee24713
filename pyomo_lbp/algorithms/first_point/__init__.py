"""What is done on the problem as written, before its set-up."""
