"""What every method runs in: scaling, the best point so far, the verdict, and verification."""
