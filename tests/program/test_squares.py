import numpy as np
import pytest

from pyomo_lbp.program.arrays import from_dense
from pyomo_lbp.program.squares import NotConvex, sum_of_squares
from tests.sweeps import seeds


def rebuilt(squares):
    rows = squares.rows.toarray()
    return rows.T @ (squares.weight[:, None] * rows)


@pytest.mark.parametrize("seed", seeds(30))
def test_a_semidefinite_form_in_any_units_has_a_square_for_each_rank(seed):
    rng = np.random.default_rng(seed)
    factor = rng.integers(-3, 4, (rng.integers(1, 6), 6)).astype(float)
    unit = 10.0 ** rng.integers(-4, 5, 6)
    squares = sum_of_squares(from_dense((factor * unit).T @ (factor * unit)))
    assert len(squares.weight) == np.linalg.matrix_rank(factor)
    assert (squares.weight > 0).all()
    assert rebuilt(squares) / np.outer(unit, unit) == pytest.approx(factor.T @ factor, abs=1e-10)


def test_a_long_chain_of_differences_stays_sparse():
    steps = np.diff(np.identity(300), axis=0)
    squares = sum_of_squares(from_dense(steps.T @ steps))
    assert squares.rows.nnz == 2 * 299
    assert rebuilt(squares) == pytest.approx(steps.T @ steps)


@pytest.mark.parametrize(
    ("form", "columns"),
    [
        ([[1, 0], [0, -1e-12]], [1]),
        ([[1, 1e-9], [1e-9, 0]], [0, 1]),
        ([[1, 1 + 1e-8, 0], [1 + 1e-8, 1, 0], [0, 0, 1]], [0, 1]),
    ],
)
def test_a_form_that_is_slightly_indefinite_names_its_columns(form, columns):
    with pytest.raises(NotConvex) as fault:
        sum_of_squares(from_dense(np.array(form, dtype=float)))
    assert sorted(fault.value.columns) == columns


@pytest.mark.parametrize("totals", [1, 3])
def test_a_dense_block_gets_no_square_for_each_entry(totals):
    rng = np.random.default_rng(0)
    factor = rng.uniform(-1, 1, (totals, 150)) / 30
    form = factor.T @ factor + np.diag(rng.uniform(2, 3, 150))
    squares = sum_of_squares(from_dense(form))
    assert len(squares.weight) <= 151 and (totals > 1 or squares.rows.nnz == 300)
    assert rebuilt(squares) == pytest.approx(form, abs=1e-12)
