"""A sweep is one check on many seeds or instances. A fifth of each is run, which keeps the suite quick.

`SWEEP=1` runs them whole, as CI does, and a larger value adds seeds.
"""

import math
import os
import random

SHARE = float(os.environ.get("SWEEP", "0.2"))


def seeds(count):
    """The seeds of a sweep that has this many when it is whole."""
    return range(math.ceil(SHARE * count))


def left_out(items):
    """Those of a sweep's tests that this run does without. They are the same on every run."""
    return random.Random(items[0].originalname).sample(items, max(len(items) - len(seeds(len(items))), 0))
