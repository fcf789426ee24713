"""`python -m pyomo_lbp`."""

import sys

from pyomo_lbp.cli import main

if __name__ == "__main__":
    sys.exit(main())
