import numpy as np
import pytest
from scipy.optimize import linprog

from pyomo_lbp.algorithms.hulls import pieces as outer
from pyomo_lbp.algorithms.hulls.pieces import ParametricForm, heights, pieces_of
from pyomo_lbp.algorithms.hulls.sizes import with_bends
from pyomo_lbp.engines.context import Context
from pyomo_lbp.program.arrays import from_dense


def random_form(seed, rank):
    """min c·y over A y + B t >= b and 0 <= y <= 3, which many t leave without a point."""
    rng = np.random.default_rng(seed)
    matrix, shifts = rng.integers(0, 4, (5, 6)).astype(float), rng.integers(-3, 4, (5, rank)).astype(float)
    lower = np.append(np.zeros(6), matrix.sum(axis=1) * 2)
    upper = np.append(np.full(6, 3.0), np.full(5, np.inf))
    box = np.outer([-4.0, 4.0], np.ones(rank))
    return ParametricForm(from_dense(matrix), shifts, rng.integers(1, 9, 6).astype(float), lower, upper, box)


def phi(form, t):
    found = linprog(form.cost, -form.matrix.toarray(), form.shifts @ t - form.lower[6:], bounds=(0, 3))
    return found.fun if found.status == 0 else np.inf


def is_mixture(vertices, t):
    rows = np.vstack([vertices.T, np.ones(len(vertices))])
    return linprog(np.zeros(len(vertices)), A_eq=rows, b_eq=np.append(t, 1)).status == 0


@pytest.mark.parametrize("rank", [1, 2, 3, 4])
@pytest.mark.parametrize("seed", range(3))
def test_the_pieces_are_the_value_function(seed, rank):
    form = random_form(seed, rank)
    pieces = pieces_of(form, Context())
    for t in np.random.default_rng(1).uniform(-4, 4, (15, rank)):
        if (heights(pieces.walls, t) > 0).any():
            assert phi(form, t) == np.inf
            continue
        at_t = heights(pieces.planes, t)
        assert at_t.max() == pytest.approx(phi(form, t), abs=1e-7)
        assert is_mixture(pieces.vertices[pieces.incidence[at_t.argmax()]], np.append(t, at_t.max()))


def test_a_follower_that_sees_nothing_has_one_piece():
    form = random_form(0, 0)
    pieces = pieces_of(form, Context())
    assert pieces.vertices.tolist() == [[pytest.approx(phi(form, np.zeros(0)))]]


def test_too_many_pieces_and_a_flat_domain_give_none(monkeypatch):
    flat = ParametricForm(
        from_dense(np.ones((1, 1))),
        np.ones((1, 2)),
        np.ones(1),
        np.zeros(2),
        np.zeros(2),
        np.outer([-1.0, 1], [1, 1]),
    )
    assert pieces_of(flat, Context()) is None
    monkeypatch.setattr(outer, "MOST_PIECES", 2)
    assert pieces_of(random_form(0, 3), Context()) is None


@pytest.mark.parametrize("rank", [1, 2, 3])
def test_each_point_mixes_vertices_of_its_own_sign(rank):
    form = random_form(1, rank)
    pieces = pieces_of(form, Context())
    sizes = [pieces._replace(planes=np.outer([1, -1], unit)) for unit in np.eye(rank, rank + 1)]
    bent = with_bends(pieces, form.box, sizes)
    points = [t for t in np.random.default_rng(2).uniform(-2, 2, (30, rank)) if phi(form, t) < np.inf]
    assert points
    for t in points:
        own = bent.vertices[bent.incidence[heights(bent.planes, t).argmax()]]
        assert is_mixture(own[(own[:, :-1] * t >= -1e-9).all(axis=1)], np.append(t, phi(form, t)))
