"""What a method produces: faces, the incumbent with its bound, and a verdict."""
