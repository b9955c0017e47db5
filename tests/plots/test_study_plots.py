"""The pictures of a study show the numbers of its tables."""

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from pytest import approx

from pyomo_nsolve import decompose, plots, simulate, uncertainty
from tests.economies import two_goods
from tests.solving import solve

matplotlib.use("agg")


@pytest.fixture
def m():
    yield two_goods()
    plt.close("all")


def test_a_path_is_drawn_against_its_baseline(m):
    policy = simulate(m, [1, 2, 4], lambda m, t: m.labour.set_value(t), outputs=m.home)
    baseline = simulate(m, [0, 1, 2, 4], lambda m, t: None, outputs=m.home)
    solid, dashed = plots.path(policy, baseline).lines
    assert solid.get_ydata() == approx([1, 2**0.5, 2]) and dashed.get_ydata() == approx([1] * 3)
    assert plots.path(policy, baseline, percent=True).lines[0].get_ydata()[-1] == approx(100)
    with pytest.raises(TypeError, match="what decompose"):
        plots.decomposition(policy)


def test_parts_are_stacked_on_each_side_of_zero(m):
    parts = decompose(m, {"more": {"labour": 2}, "tax": {"rate": 0.3}}, outputs=[m.X, m.Y])
    ax = plots.decomposition(parts, percent=True)
    (more_x, more_y), (tax_x, tax_y) = ax.containers
    assert [more_x.get_width(), tax_x.get_width()] == approx(100 * parts[m.X][:2])
    assert tax_x.get_x() == 0 and tax_y.get_x() == approx(more_y.get_width())
    assert ax.lines[-1].get_xdata() == approx([100 * parts[x, "total"] for x in (m.X, m.Y)])


def test_changes_are_drawn_with_their_spread(m):
    spread = uncertainty(m, {"labour": (3, 5)})
    ax = plots.changes(m, spread)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["Y", "X", "home"]
    whisker = ax.containers[-1].lines[2][0].get_segments()[2][:, 0]
    assert whisker == approx(
        100 * (spread.mean["home"] - 1 + np.array([-2, 2]) * spread.std["home"])
    )
    m.labour = 4
    solve(m)
    assert plots.changes(m, kinds="welfare").patches[0].get_width() == approx(100)
    with pytest.raises(ValueError, match="nothing to draw"):
        plots.changes(m, kinds="sectors")
