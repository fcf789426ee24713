"""The three examples of Campêlo and Scheimberg's paper.

They are reconstructions. E1 and E2 are built from the points and multipliers in Remarks 3.1 and 4.1. E3 has
the paper's constraints and follower objective, and a leader objective that reproduces section 5.1.
"""

from __future__ import annotations

import pyomo.core as pyo

from pyomo_lbp.modeling.block import BilevelBlock


def e1() -> pyo.ConcreteModel:
    """Build the paper's example E1.

    The optimum is A = (0, 2). B = (1, 1) is a local optimum of the KKT conditions, but not of the bilevel
    problem.

    Returns
    -------
    ConcreteModel
        A new model, with the variables `x` and `y`, and the BilevelBlock `game`.
    """
    model = pyo.ConcreteModel("E1")
    x = model.x = pyo.Var(within=pyo.NonNegativeReals)
    y = model.y = pyo.Var(within=pyo.NonNegativeReals)
    model.game = BilevelBlock(follower_vars=[y])
    model.game.leader.objective = pyo.Objective(expr=-x, sense=pyo.maximize)
    follower = model.game.follower
    follower.objective = pyo.Objective(expr=-y, sense=pyo.maximize)
    follower.row = pyo.ConstraintList()
    follower.row.add(-x - y <= -2)
    follower.row.add(x - y <= 0)
    return model


def e2() -> pyo.ConcreteModel:
    """Build the paper's example E2, which is E1 with a third row that makes A degenerate.

    Returns
    -------
    ConcreteModel
        A new model, with the variables `x` and `y`, and the BilevelBlock `game`.
    """
    model = e1()
    model.name = "E2"
    model.game.follower.row.add(-2 * model.x - model.y <= -2)
    return model


def e3() -> pyo.ConcreteModel:
    """Build the paper's example E3.

    The optimum is A = (0, 1, 0), of value 2. C = (2, 1, 0), of value 0, is a local optimum.

    Returns
    -------
    ConcreteModel
        A new model, with the variables `x`, `y1` and `y2`, and the BilevelBlock `game`.
    """
    model = pyo.ConcreteModel("E3")
    x = model.x = pyo.Var(within=pyo.NonNegativeReals)
    y1 = model.y1 = pyo.Var(within=pyo.NonNegativeReals)
    y2 = model.y2 = pyo.Var(within=pyo.NonNegativeReals)
    model.game = BilevelBlock(follower_vars=[y1, y2])
    model.game.leader.objective = pyo.Objective(expr=-x + 2 * y1 - 20 * y2, sense=pyo.maximize)
    follower = model.game.follower
    follower.objective = pyo.Objective(expr=y1 + 2 * y2, sense=pyo.maximize)
    follower.row = pyo.ConstraintList()
    follower.row.add(x + y1 + y2 <= 3)
    follower.row.add(x + y1 - y2 >= 1)
    follower.row.add(-x + y1 + y2 <= 1)
    follower.row.add(x - y1 + y2 <= 1)
    follower.row.add(x - y1 + 5 * y2 <= 2)
    return model
