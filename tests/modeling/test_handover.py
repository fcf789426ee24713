"""Whatever Pyomo does to a model, each variable keeps its owner."""

import copy
import functools
import pickle
import random

import pyomo.environ as pyo
import pytest
from pyomo.common.collections import ComponentSet

from pyomo_lbp import BilevelBlock, BilevelError, TrilevelBlock
from pyomo_lbp.modeling.levels import split_levels
from pyomo_lbp.program.bilevel import LEADER
from tests.problems import best, solve, transformed


def through_the_block(name, block, i=0):
    return [block.model().component(name)[i, k] for k in (0, 1)]


def global_function(m, name):
    return eval(f"lambda _, i=0: [m.{name}[i, k] for k in (0, 1)]", {"m": m})


def over_a_container(m, name):
    held = {"var": m.component(name)}
    return lambda _, i=0: held["var"][i, :]


# Each gives the argument that hands `name[i, :]` to member i. The functions serve a scalar block too.
FUNCTIONS = {
    "closure": lambda m, name: lambda _, i=0: [getattr(m, name)[i, k] for k in (0, 1)],
    "default": lambda m, name: lambda _, i=0, model=m: getattr(model, name)[i, :],
    "filter": lambda m, name: lambda _, i=0: (v for (j, _), v in getattr(m, name).items() if j == i),
    "global": global_function,
    "relative": lambda m, name: lambda block, i=0: getattr(block.model(), name)[i, :],
    "partial": lambda m, name: functools.partial(through_the_block, name),
    "container": over_a_container,
}
LISTS = {
    "members": lambda var, i: [var[i, 0], var[i, 1]],
    "slice": lambda var, i: var[i, :],
    "generator": lambda var, i: (var[i, k] for k in (0, 1)),
    "set": lambda var, i: ComponentSet(var[i, :]),
}


def argument(form, m, name, indices):
    if form in FUNCTIONS:
        return FUNCTIONS[form](m, name)
    by_index = {i: LISTS[form](m.component(name), i) for i in indices or [0]}
    return by_index if indices else by_index[0]


def declared(shape, form, kind=pyo.ConcreteModel):
    """Follower i answers y[i, k] = x + u[i, k], though the leader wants it large."""
    m, indices = kind(), [0, 1] if shape == "indexed" else []
    m.x = pyo.Var(bounds=(0, 1))
    m.y = pyo.Var(indices or [0], [0, 1], bounds=(0, 10))
    m.u = pyo.Var(indices or [0], [0, 1], bounds=(0, 1))

    def fill(block, i=0):
        model = block.model()
        block.follower.cost = pyo.Objective(expr=model.y[i, 0] + model.y[i, 1])
        block.follower.rows = pyo.ConstraintList()
        for k in (0, 1):
            block.follower.rows.add(model.y[i, k] >= model.x + model.u[i, k])

    keywords = {"follower_vars": argument(form, m, "y", indices)}
    if shape == "three levels":
        m.game = TrilevelBlock(adversary_vars=argument(form, m, "u", indices), **keywords)
    else:
        m.game = BilevelBlock(*[indices] * bool(indices), **keywords)

    def finish(model):
        for i, block in model.game.items():
            fill(block, i or 0)
        sign = 1 if shape == "three levels" else -1
        model.cost = pyo.Objective(expr=sign * sum(model.y.values()))
        return model

    return m, finish


def owners(model):
    """By the variable's first name."""
    levels = split_levels(model)
    return {
        var.getname().removeprefix("scaled_" * var.getname().count("scaled_")): (
            "adversary" if levels.is_adversarial(var) else levels.owner(var)
        )
        for var in levels.variables
    }


def expected(shape):
    keys = [(i, k) for i in ([0, 1] if shape == "indexed" else [0]) for k in (0, 1)]
    of_u = "adversary" if shape == "three levels" else LEADER
    return {"x": LEADER} | {f"y[{i},{k}]": i for i, k in keys} | {f"u[{i},{k}]": of_u for i, k in keys}


def with_factors(m):
    m.del_component("scaling_factor")
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    return m


def in_place(name):
    def apply(m):
        pyo.TransformationFactory(name).apply_to(with_factors(m))
        return m

    return apply


def as_a_sub_block(m):
    outer = pyo.ConcreteModel()
    outer.inner = m.clone()
    return outer


STEPS = {
    "clone": lambda m: m.clone(),
    "deepcopy": copy.deepcopy,
    "pickle": lambda m: pickle.loads(pickle.dumps(m)),
    "create_instance": lambda m: m.create_instance(),
    "scaled copy": lambda m: pyo.TransformationFactory("core.scale_model").create_using(with_factors(m)),
    "scaled in place": in_place("core.scale_model"),
    "relaxed copy": lambda m: pyo.TransformationFactory("core.relax_integer_vars").create_using(m),
    "gdp": lambda m: pyo.TransformationFactory("gdp.bigm").create_using(m),
    "sub-block": as_a_sub_block,
}
SHAPES = ["scalar", "indexed", "three levels"]
OPTIMA = {"scalar": -4, "indexed": -8, "three levels": 2}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("form", [*FUNCTIONS, *LISTS])
def test_any_chain_of_copies_keeps_the_owners(form, shape):
    rng = random.Random(form + shape)
    for first in STEPS:
        m, finish = declared(shape, form)
        finish(m)
        chain = [first, *rng.choices(list(STEPS), k=2)]
        for step in chain:
            m = STEPS[step](m)
        assert owners(m) == expected(shape), chain
    assert solve(m, "lbp_global").bilevel.leader_objective == pytest.approx(OPTIMA[shape])


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("form", [form for form in FUNCTIONS if form != "container"])
def test_an_instance_of_an_abstract_model_has_the_owners(form, shape):
    abstract, finish = declared(shape, form, pyo.AbstractModel)
    for _ in range(2):
        instance = finish(abstract.create_instance())
        assert owners(instance) == owners(STEPS["pickle"](instance)) == expected(shape)


@pytest.mark.parametrize("form", FUNCTIONS)
def test_a_transformed_copy_has_the_optimum(form):
    m, finish = declared("indexed", form)
    assert best(transformed("bigm", finish(m), big_m=100)) == pytest.approx(OPTIMA["indexed"])


def test_a_copy_of_a_block_within_one_model_has_its_own_variables():
    part, finish = declared("scalar", "container")
    m = pyo.ConcreteModel()
    m.first = finish(part)
    m.second = m.first.clone()
    assert m.second.game.handed_over()[0] is m.second.y[0, 0]


def test_a_function_keeps_its_variables_when_its_name_for_the_model_moves_on():
    models = []
    for _ in range(2):
        m = pyo.ConcreteModel()
        m.y = pyo.Var()
        m.game = BilevelBlock(follower_vars=lambda _: [m.y])  # noqa: B023
        models.append(m)
    assert [model.game.handed_over()[0] is model.y for model in models] == [True, True]


def test_a_function_is_read_again_for_variables_that_come_later():
    m = pyo.ConcreteModel()
    m.game = BilevelBlock(follower_vars=lambda _: [m.y])
    m.y = pyo.VarList()
    twin = m.clone()
    added = twin.y.add()
    assert twin.game.handed_over() == [added] and m.game.handed_over() == []


def test_the_variables_of_another_model_are_refused():
    other, m = pyo.ConcreteModel(), pyo.ConcreteModel()
    other.y, m.y = pyo.Var(), pyo.Var()
    m.game = BilevelBlock(follower_vars=[other.y])
    with pytest.raises(BilevelError, match="'y' of another model"):
        m.game.handed_over()
    m.remedied = BilevelBlock(follower_vars=lambda block: [block.model().y])
    assert m.remedied.handed_over()[0] is m.y


def test_a_member_that_is_added_after_pickling_is_refused():
    m = pyo.ConcreteModel()
    m.y = pyo.Var([0, 1])
    m.game = BilevelBlock(pyo.NonNegativeIntegers, follower_vars=lambda _, i: [m.y[i]])
    with pytest.raises(BilevelError, match="added after pickling"):
        STEPS["pickle"](m).game[1].handed_over()
    m.game[1]
    twin = STEPS["pickle"](m)
    assert twin.game[1].handed_over()[0] is twin.y[1]
