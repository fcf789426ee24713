import pytest

from pyomo_lbp import BilevelError, compare
from pyomo_lbp.examples import e1, e3
from tests.problems import solve


def test_the_pictures_hold_the_data(tmp_path):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    from pyomo_lbp.plots import plot_comparison, plot_polyhedron, plot_progress

    def drawn(ax):
        ax.figure.savefig(tmp_path / "picture.png")
        return {line.get_label(): line for line in ax.lines}

    results = solve(m := e3(), start="relaxation")
    assert [axis[-1] for axis in drawn(plot_polyhedron(m, results))["path"].get_data_3d()] == pytest.approx(
        [2, 1, 0]
    )
    assert drawn(plot_polyhedron(e1(), labels={"$\\no$": (0, 2)}))["global optimum"].get_xydata()[
        0
    ] == pytest.approx([0, 2])
    assert drawn(plot_progress(results))["proved bound"].get_ydata()[-1] == pytest.approx(3)
    table = compare(m)
    assert [bar.get_width() for bar in plot_comparison(table).patches] == list(table["seconds"])
    with pytest.raises(BilevelError, match="other variables"):
        plot_polyhedron(e1(), results)
    m.x.fix(1)
    m.y1.fix(1)
    with pytest.raises(BilevelError, match="two or three"):
        plot_polyhedron(m)
    pyplot.close("all")
