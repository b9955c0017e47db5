"""Social accounting matrices, as people save them."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

from pyomo_nsolve.economy import read_sam

NAMES = ["Café", "B", "C"]
CELLS = [[0, 1200.5, 3], [1198.5, 0, 2], [5, 0, -7]]


def read(tmp_path, text, encoding="utf-8", **keywords):
    (tmp_path / "sam.csv").write_bytes(text.encode(encoding))
    return read_sam(tmp_path / "sam.csv", **keywords)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (',Café,B,C\nCafé,,"1,200.5",3\nB,1198.5,,2\nC,5,0,(7)\n', "utf-8-sig"),
        (
            "sep=;\r\nSAM, 2020;;\r\n\r\n"
            "x;Café;B;C\r\nCafé;-;1.200,5;3\r\nB;1198,5;;2\r\nC;5;;-7\r\n",
            "cp1252",
        ),
        (
            "\t\tc\tCAFÉ\tB \tTotal\n1\tCafé\t3\t\t1 200,5\t9\n"
            "2\tB\t2\t1198,5\n3\tC\t−7\t5\n\tTotal\t9\nSource: us",
            "utf-16",
        ),
    ],
)
def test_text_files(tmp_path, text, encoding):
    sam = read(tmp_path, text, encoding)
    assert sam.accounts == NAMES and sam.to_frame().to_numpy().tolist() == CELLS
    assert sam["B", "Café"] == 1198.5 and sam.total("C") == -2 and sam.balanced() is sam


def test_workbooks_and_frames(tmp_path):
    frame = pd.DataFrame(CELLS, NAMES, NAMES).replace(0, np.nan)
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("SAM")
    for row in [
        ["Title"],
        [],
        [None, *NAMES],
        *([n, *r] for n, r in zip(NAMES, CELLS)),
        ["Total", "=1"],
    ]:
        sheet.append(row)
    book.save(tmp_path / "sam.xlsx")
    for source in frame, frame.reset_index(), tmp_path / "sam.xlsx":
        assert read_sam(source).to_frame().to_numpy().tolist() == CELLS
    sheet["C4"] = "=1200+0.5"
    book.save(tmp_path / "sam.xlsx")
    with pytest.raises(ValueError, match="column 'B' is '=1200"):
        read_sam(tmp_path / "sam.xlsx")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (";A;B\nA;;1.200\nB;1.200;\n", "'1.200' may have a decimal mark"),
        (",A,B\nA,,n/a\nB,1,\n", "row 'A' and column 'B' is 'n/a'"),
        (",A,B,C\nA,,1,1\nB,1,\nD,1\n", "the row 'D' has no column"),
        (",A,B\nA,,1\nB,1,\nA,1,\n", "account 'A' has 2 rows"),
        ("", "no row of names"),
    ],
)
def test_faults_are_named(tmp_path, text, words):
    with pytest.raises(ValueError, match=words):
        read(tmp_path, text)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e9])
def test_cross_entropy_gives_the_geometric_mean_around_a_circuit(unit):
    frame = pd.DataFrame(np.roll(np.diag([1.0, 2, 32]), 1, axis=1) * unit, NAMES, NAMES)
    with pytest.warns(UserWarning, match="3 do not balance"):
        sam = read_sam(frame)
    assert sam.imbalances == pytest.approx({"Café": -31 * unit, "C": 30 * unit, "B": unit})
    # Each cell a becomes x with the sum of log(x / a) at 0.
    assert sam.balanced().to_frame().to_numpy() == pytest.approx(4 * unit * (frame > 0).to_numpy())
    assert not sam.balanced().imbalances


def test_a_payment_that_never_returns_cannot_be_balanced(tmp_path):
    with pytest.warns(UserWarning), pytest.raises(ValueError, match="'A' pays to 'C' never"):
        read(tmp_path, ",A,B,C\nA,,1\nB,1\nC,1\n").balanced()


@pytest.mark.parametrize("unit", [1, 0.01])
@pytest.mark.parametrize("side", ["sales", "costs"])
def test_an_account_with_one_side_rounded_away_becomes_0(unit, side):
    cells = np.array([[0, 400, 0], [400, 0, 0], [1, 0, 0]]) * unit
    with pytest.warns(UserWarning, match="do not balance"):
        sam = read_sam(pd.DataFrame(cells if side == "sales" else cells.T, NAMES, NAMES))
    with pytest.warns(UserWarning, match="they become 0: from '(Café' to 'C|C' to 'Café)'"):
        balanced = sam.balanced()
    assert not balanced.imbalances and balanced.total("C") == 0
    assert balanced["B", "Café"] == pytest.approx(400 * unit)


def test_a_payment_larger_than_rounding_is_not_dropped(tmp_path):
    with pytest.warns(UserWarning), pytest.raises(ValueError, match="'A' pays to 'C' never"):
        read(tmp_path, ",A,B,C\nA,,9000\nB,9000\nC,5\n").balanced()
