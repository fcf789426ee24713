"""MPS+AUX files, as MibS, BOBILib and idol use them."""
