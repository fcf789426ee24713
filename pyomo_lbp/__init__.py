"""Linear bilevel programs in Pyomo.

Importing the package registers the solvers `lbp_local`, `lbp_global` and `lbp_bigm`, and the `lbp.*`
transformations. The public interface is those, the names below, `pyomo_lbp.plots` and `pyomo_lbp.examples`.
"""

import pyomo.environ  # noqa: F401 (registers the solvers and transformations that ours build on)

from pyomo_lbp import solvers, transforms  # noqa: F401
from pyomo_lbp.analysis.check import check_point
from pyomo_lbp.analysis.comparison import compare
from pyomo_lbp.analysis.explanation import Explanation, explain
from pyomo_lbp.analysis.point_report import PointReport
from pyomo_lbp.errors import BilevelError
from pyomo_lbp.formats.reader import read_mibs
from pyomo_lbp.formats.writer import write_mibs
from pyomo_lbp.modeling.block import BilevelBlock, TrilevelBlock
from pyomo_lbp.modeling.decisions import DecisionOf
from pyomo_lbp.modeling.duals import DualOf
from pyomo_lbp.solvers.heuristics import HeuristicState
from pyomo_lbp.solvers.readers import LogLine
from pyomo_lbp.solvers.report import BilevelReport
from pyomo_lbp.version import __version__

__all__ = [
    "BilevelBlock",
    "BilevelError",
    "BilevelReport",
    "DecisionOf",
    "DualOf",
    "Explanation",
    "HeuristicState",
    "LogLine",
    "PointReport",
    "TrilevelBlock",
    "__version__",
    "check_point",
    "compare",
    "explain",
    "read_mibs",
    "write_mibs",
]
