"""`sqp` as Dan prints it, and the variants of the methods that solve programs."""

from dataclasses import replace
from itertools import islice, pairwise

import numpy as np
import pytest
from pytest import approx
from scipy.sparse import csr_array

from pyomo_nsolve.methods.programs.sqp import SQP_VARIANTS
from pyomo_nsolve.problems.program import Program, Slopes, Values
from pyomo_nsolve.solving.named import FOR_PROGRAMS
from tests.methods.programs.test_programs import TEXTBOOK
from tests.programs import program
from tests.solving import solve, values

PRINTED = {"method": "sqp", "variant": "printed"}


def steps_on(f, slope, bend, start, count):
    """Of the printed method, on a function of one free variable."""
    problem = Program(
        lambda x: Values(f(x[0]), np.zeros(0)),
        lambda x: Slopes(slope(x), csr_array((0, 1))),
        lambda x, y, sigma: csr_array((sigma * bend(x), [0], [0, 1])),
        np.array([-np.inf]),
        np.array([np.inf]),
        1,
    )
    first = problem.point(np.array([start]), np.zeros(0))
    return list(islice(SQP_VARIANTS["printed"].steps(problem, first), count))


@pytest.mark.parametrize("name", TEXTBOOK)
def test_textbook_programs(name):
    build, answer = TEXTBOOK[name]
    solve(m := build(), options=PRINTED)
    assert values(m.x) == approx(answer, abs=1e-7)


def test_the_radius_halves_or_doubles_and_a_rejected_step_is_an_iteration():
    """Newton's step on sqrt(1 + x^2) from 2 has length 10, so the first radius is 1,000."""
    steps = steps_on(
        lambda x: np.hypot(1, x),
        lambda x: x / np.hypot(1, x),
        lambda x: np.hypot(1, x) ** -3,
        2.0,
        12,
    )
    radii = [1000, *(float(step.note.split()[1].rstrip(",")) for step in steps)]
    assert radii[:9] == approx(1000 / 2 ** np.arange(9), rel=0.05)
    assert [step.point.x[0] for step in steps[:9]] == approx([2] * 8 + [2 - 1000 / 2**8])
    factors = np.log2([b / a for a, b in pairwise(radii)])
    assert factors == approx(factors.round(), abs=0.1) and factors.round().max() == 1


def test_the_floor_on_the_diagonal_is_the_same_at_any_x():
    """On a line of slope 1, d_SD is 1 / 1e-3 long, and (3.3.1) holds d_N within 1e5 times that."""
    step = steps_on(lambda x: x, np.ones_like, np.zeros_like, 1e4, 1)[0]
    assert 0.5e8 < 1e4 - step.point.x[0] <= 1e8


def test_an_inconsistent_linearisation_is_made_elastic(capsys):
    m = program(lambda x: (x - 1) ** 2, [0.1], lambda x: [x**2 >= 4], (0, 3))
    solve(m, tee=True, options=PRINTED)
    assert m.x[0].value == approx(2)
    assert "elastic" in capsys.readouterr().out


@pytest.mark.parametrize("method", ["sqp", "path_search", "josephy"])
def test_the_variant_that_is_named_runs(method, monkeypatch):
    variants, ran = FOR_PROGRAMS[method].variants, []
    for name, form in list(variants.items()):

        def steps(problem, point, name=name, form=form):
            ran.append(name)
            return form.steps(problem, point)

        monkeypatch.setitem(variants, name, replace(form, steps=steps))
    for name in [None, *variants]:
        ran.clear()
        solve(TEXTBOOK["hs35"][0](), options={"method": method, "variant": name})
        assert set(ran) == {name or "default"}
