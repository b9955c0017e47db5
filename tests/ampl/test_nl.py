"""The `.nl` reader: its operators, the forms of a file, and what it refuses."""

import math
import random
import re
import tracemalloc

import numpy as np
import pytest

from pyomo_nsolve import ModelError, pipeline
from pyomo_nsolve.model.system import Memory, System
from pyomo_nsolve.options import Options
from pyomo_nsolve.problems.meter import Meter
from tests.nl_files import (
    MARKET,
    MARKET_NAMES,
    UTILITY,
    binary,
    damaged,
    header,
    lines,
    read,
    written,
)


def solved(path):
    outcome = pipeline.solve(read(path), Options(), Meter(), [], Memory())
    assert outcome.solved, outcome.message
    return outcome.values.tolist()


def refusal(folder, content, names=None):
    with pytest.raises(ModelError) as raised:
        read(written(folder, content, names))
    return str(raised.value)


def objective(expression, x=0.3, y=1.7):
    """Both variables are in its linear part too, so that neither is dropped."""
    rest = f"x2; 0 {x}; 1 {y}; b; 3; 3; G0 2; 0 1; 1 1"
    return header(2, 0, 1, entries=(0, 2)) + lines(f"O0 0; {expression}; {rest}")


UNARY = {
    13: math.floor, 14: math.ceil, 15: abs, 16: lambda x: -x, 37: math.tanh, 38: math.tan,
    39: math.sqrt, 40: math.sinh, 41: math.sin, 42: math.log10, 43: math.log, 44: math.exp,
    45: math.cosh, 46: math.cos, 47: math.atanh, 49: math.atan, 50: math.asinh, 51: math.asin,
    53: math.acos, 77: lambda x: x * x,
}  # fmt: skip
EXPRESSIONS = {f"o{code}; v0": lambda x, y, f=f: f(x) for code, f in UNARY.items()} | {
    "o0; v0; v1": lambda x, y: x + y,
    "o1; v0; o2; n3; v1": lambda x, y: x - 3 * y,
    "o2; v0; v1": lambda x, y: x * y,
    "o3; v0; v1": lambda x, y: x / y,
    "o3; o1; v0; s2; l4": lambda x, y: (x - 2) / 4,
    "o4; v1; v0": lambda x, y: math.fmod(y, x),
    "o5; v0; v1": lambda x, y: x**y,
    "o5; v0; n2": lambda x, y: x * x,
    "o5; n2; v0": lambda x, y: 2**x,
    "o6; v1; v0": lambda x, y: y - x,
    "o6; v0; v1": lambda x, y: 0,
    "o11; 3; v1; n1; v0": lambda x, y: x,
    "o12; 3; v0; n1; v1": lambda x, y: y,
    "o48; v0; o16; v1": lambda x, y: math.atan2(x, -y),
    "o52; v1": lambda x, y: math.acosh(y),
    "o54; 4; v0; n2; v0; o16; v1": lambda x, y: 2 * x + 2 - y,
    "o55; o16; v1; v0": lambda x, y: -5,
    "o56; o2; n777; v1; n2": lambda x, y: 1300,
    "o57; o3; v1; n3; n2": lambda x, y: 0.57,
    "o58; o3; v1; n3; n2": lambda x, y: 0.56,
    "o35; o21; o22; v0; v1; o28; v1; n1; v0; v1": lambda x, y: x,
    "o35; o20; o29; v0; v1; o24; v1; n1; v0; v1": lambda x, y: y,
    "o35; o34; o30; v0; v1; v0; v1": lambda x, y: y,
    "o59; 3; o23; v0; n1; o23; v1; n1; o23; v1; n2": lambda x, y: 2,
    "o64; 3; n-1; n-2; n2; n1; n5; v1": lambda x, y: 2 + 5 * (y - 1),
    "o76; v0; n1.5": lambda x, y: x**1.5,
    "o78; n1.5; v0": lambda x, y: 1.5**x,
}


@pytest.mark.parametrize("expression", EXPRESSIONS)
def test_an_operator_has_its_value_and_its_derivatives(tmp_path, expression):
    def function(x, y):
        return EXPRESSIONS[expression](x, y) + x + y

    differences = [
        (function(0.3 + h, 1.7 + k) - function(0.3 - h, 1.7 - k)) / 2e-6
        for h, k in ((1e-6, 0), (0, 1e-6))
    ]
    for content in objective(expression), binary(objective(expression)):
        system = System(read(written(tmp_path, content)), Meter())
        assert system.rows(system.start)[-1] == pytest.approx(function(0.3, 1.7), abs=1e-12)
        assert system.jacobian(system.start).toarray()[-1] == pytest.approx(differences, abs=1e-6)


SEGMENTS = re.split(r"(?m)^(?=[SVCdxrbkJ])", MARKET)
FORMS = {
    "clean": MARKET,
    "crlf": MARKET.replace("\n", "\r\n"),
    "cr": MARKET.replace("\n", "\r"),
    "byte-order mark": MARKET.encode("utf-8-sig"),
    "utf-16": MARKET.replace("\n", "\r\n").encode("utf-16"),
    "blank lines": "\n" + MARKET.replace("\n", "\n \n"),
    "comments": MARKET.replace("\n", " \t# café\n").encode("latin-1"),
    "indented": MARKET.replace("\n", "\n  "),
    "another order": "".join([*SEGMENTS[:4], *SEGMENTS[:3:-1]]),
    "little-endian": binary(MARKET),
    "big-endian": binary(MARKET, ">"),
    "short operators": binary(MARKET, form="z"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_file_gives_the_same_answer(tmp_path, form):
    assert solved(written(tmp_path, FORMS[form])) == pytest.approx([3, 20 / 3], abs=1e-9)


@pytest.mark.parametrize(
    ("row", "bounds", "target", "answer"),
    [
        ("5 1 1", "2 1", -2, 1),
        ("5 1 1", "2 1", 2, 2),
        ("5 2 1", "1 1", 2, 1),
        ("5 2 1", "1 1", -2, -2),
        ("5 3 1", "0 0 1", 2, 1),
        ("5 3 1", "0 0 1", -2, 0),
        ("5 3 1", "4 1", 2, 1),
        ("5 0 1", "3", 2, 2),
    ],
)
def test_a_complementarity_row_projects_onto_its_bounds(tmp_path, row, bounds, target, answer):
    body = lines(f"C0; n{-target}; r; {row}; b; {bounds}; J0 1; 0 1")
    assert solved(written(tmp_path, header(1, 1, entries=(1, 0)) + body)) == pytest.approx([answer])


def test_starts_duals_and_names_are_read(tmp_path):
    model = read(written(tmp_path, MARKET))
    assert (model.variables.value.tolist(), model.duals.tolist()) == ([1, 2.5], [1, 0])
    assert (model.variables.name(1), model.statements.name(0)) == ("_svar[2]", "_scon[1]")
    names = {".row": "profit\r\nclearing\r\n\r\n".encode("utf-8-sig"), ".col": "q\np['Köln']"}
    model = read(written(tmp_path, MARKET, names))
    assert (model.variables.name(1), model.statements.name(0)) == ("p['Köln']", "profit")


def test_the_names_of_another_model_are_not_used(tmp_path):
    model = read(written(tmp_path, MARKET, {".col": "a\nb\nc\n"}))
    with pytest.warns(UserWarning, match="has 3 names, and should have 2"):
        assert model.variables.name(0) == "_svar[1]"


def test_depth_costs_no_stack(tmp_path):
    depth, expected = 3000, 0.3
    for _ in range(depth):
        expected = math.sin(expected)
    deep_sum = "o0; v1; " * 50_000
    system = System(read(written(tmp_path, objective(deep_sum + "o41; " * depth + "v0"))), Meter())
    assert system.rows(system.start)[-1] == pytest.approx(expected + 50_000 * 1.7 + 2, rel=1e-10)


def test_definitions_that_double_at_each_step_are_shared(tmp_path):
    doubling = "; ".join(f"V{k + 1} 0 0; o0; v{k}; v{k}" for k in range(200))
    content = header(1, 0, 1, defined=200) + lines(f"{doubling}; O0 0; v200; x1; 0 1; b; 3")
    system = System(read(written(tmp_path, content)), Meter())
    assert system.rows(system.start)[-1] == 2.0**200


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (" 0 0 0 0 0\n 4", " 0 1 0 0 0\n 4", "Var 'price' must be whole"),
        ("priority", "sosno", "special ordered set of 'price'"),
        ("V2 0 0", "F0 0 -1 gsl_erf\nV2 0 0", "imported function 'gsl_erf'"),
        ("o16\nv2", "o74\n2\nv0\nv1", "line 22 ('o74'): the operator 'alldiff' is not supported"),
        ("o16", "o999", "line 22 ('o999'): there is no operator o999"),
        ("o16\nv2", "o16\nv3", "line 23 ('v3'): variable 3 has not been declared"),
        ("n20\nv1", "n20\nv2", "line 18 ('v2'): variable 2 has not been declared or defined"),
        ("n20", "n2O", "line 17 ('n2O'): expected an operator"),
        ("n20", "nNaN", "line 17 ('nNaN'): a number is NaN"),
        ("1 -1", "1 inf", "the number for 'price' is inf"),
        ("1 -1", "2 -1", "there is no variable 2"),
        ("0 0 3", "0 4 3", "'output' has the bounds (4, 3)"),
        ("0 0 3", "2 0", "'profit' refers to a bound that its variable 'output' does not have"),
        ("5 1 2", "5 1 3", "a variable counted from 1"),
        ("C1", "C0", "segment C0 comes twice"),
        ("g3", "<h", "line 1 ('<h 1 1 0'): this is not an .nl file"),
    ],
)
def test_a_refusal_names_its_cause(tmp_path, old, new, words):
    assert words in refusal(tmp_path, MARKET.replace(old, new), MARKET_NAMES)


def test_a_logical_constraint_is_refused_by_name(tmp_path):
    content = header(1, logical=1) + lines("L0; o22; v0; n1; b; 3")
    assert "logical constraint 'either'" in refusal(tmp_path, content, {".row": "either\n"})


def test_a_fixed_integer_is_a_number(tmp_path):
    content = header(1, 0, 1, (0, 1), integers=1) + lines("O0 0; n0; b; 4 2; G0 1; 0 1")
    assert solved(written(tmp_path, content)) == [2]


@pytest.mark.parametrize("data", [MARKET.encode(), UTILITY.encode(), binary(MARKET)])
def test_a_file_cut_anywhere_is_refused_with_the_place(tmp_path, data):
    for length in range(len(data) - data.startswith(b"g")):
        assert re.search(r"stub\.nl, (line|byte) \d+", refusal(tmp_path, data[:length]))


BILLION = 10**9
BOASTS = [
    (header(BILLION), "line 2 .*claims 1,000,000,000 variables"),
    (header(1, BILLION), "line 2 .*claims 1,000,000,000 constraints"),
    (header(1, entries=(BILLION, 0)), "line 8 .*nonzeros"),
    (header(1, defined=BILLION), "line 10 .*defined variables"),
    (header(1, integers=BILLION), "line 7 .*integer variables"),
    (objective(f"o54; {BILLION}; v0"), "line 15 "),
    (objective(f"o64; {BILLION}; n1"), "line 15 "),
    (MARKET.replace("x2", f"x{BILLION}"), "line 29 "),
    (binary(MARKET.replace("k1", f"k{BILLION}")), r"byte \d+"),
    (binary(MARKET).replace(b"\x08\0\0\0prio", b"\xff\xff\xff\x7fprio"), "a name cannot be"),
]


@pytest.mark.parametrize(("content", "pattern"), BOASTS, ids=range(len(BOASTS)))
def test_no_memory_is_set_aside_on_the_word_of_a_file(tmp_path, content, pattern):
    tracemalloc.start()
    try:
        message = refusal(tmp_path, content)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert re.search(pattern, message) and peak < 2**20


@pytest.mark.filterwarnings("ignore:.*is ignored")
def test_a_damaged_file_is_refused_or_is_a_model(tmp_path):
    samples = [MARKET.encode(), UTILITY.encode(), binary(MARKET), binary(UTILITY, ">")]
    generator, refused, count = random.Random(0), 0, 2000
    for _ in range(count):
        path = written(tmp_path, damaged(generator.choice(samples), generator), MARKET_NAMES)
        try:
            model = read(path)
            check = pipeline.check(model)
        except ModelError:
            refused += 1
        else:
            assert (model.variables.lower <= model.variables.upper).all()
            assert not np.isnan(model.graph.weights).any() or not check.passed
            assert str(check).startswith("Model 'stub'")
    assert 0.5 * count < refused < 0.98 * count


def test_the_last_line_needs_no_end(tmp_path):
    assert solved(written(tmp_path, MARKET.rstrip())) == pytest.approx([3, 20 / 3])


@pytest.mark.parametrize(
    ("row", "root"), [("o79; v0; r; 4 0.75", np.log(3)), ("o80; v0; n2; r; 4 -4", -2)]
)
def test_logistic_and_signpow(tmp_path, row, root):
    content = header(1, 1, entries=(1, 0)) + lines(f"C0; {row}; x1; 0 -1; b; 3; J0 1; 0 0")
    assert solved(written(tmp_path, content)) == pytest.approx([root])


def test_a_free_variable_paired_as_jump_writes_it(tmp_path):
    content = header(2, 2, entries=(3, 0)).replace("# problem", "") + lines(
        "C0; n0; C1; n0; r; 5 0 1; 4 -3; b; 3; 3; J0 1; 1 1; J1 2; 0 -1; 1 1"
    )
    assert solved(written(tmp_path, content)) == pytest.approx([3])
