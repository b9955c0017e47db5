"""Tables as they are published: their layouts, totals and formats, and what is refused."""

import csv
import io
import random
import tracemalloc
import warnings
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt
from odf import opendocument, table, text

from pyomo_nsolve.economy import read_sam
from pyomo_nsolve.frontend.economy.spreadsheets import cells, sources, workbooks

pytestmark = pytest.mark.filterwarnings("error")

NAMES = ["agr", "ind", "lab", "hh"]
CELLS = [[5, 15, 0, 30], [10, 20, 0, 50], [35, 45, 0, 0], [0, 0, 80, 0]]
PLAIN = [["", *NAMES], *([name, *row] for name, row in zip(NAMES, CELLS))]
PAYMENTS = [[a, b, v] for a, row in zip(NAMES, CELLS) for b, v in zip(NAMES, row) if v]


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def as_csv(rows, separator=","):
    with open("sam.csv", "w", newline="", encoding="utf-8") as file:
        csv.writer(file, delimiter=separator).writerows(rows)
    return "sam.csv"


def as_xlsx(rows, merged=(), **others):
    book = openpyxl.Workbook()
    for name, lines in {**others, "SAM": rows}.items():
        sheet = book.create_sheet(name)
        for row in lines:
            sheet.append([None if cell == "" else cell for cell in row])
    for i, j, height, width in merged:
        sheet.merge_cells(None, i + 1, j + 1, i + height, j + width)
    book.save("sam.xlsx")
    return "sam.xlsx"


def as_xls(rows, merged=()):
    book = xlwt.Workbook()
    sheet = book.add_sheet("SAM")
    for i, row in enumerate(rows):
        for j, cell in enumerate(row):
            if cell != "":
                sheet.write(i, j, xlwt.Formula(cell[1:]) if str(cell)[0] == "=" else cell)
    for i, j, height, width in merged:
        sheet.merged_ranges.append((i, i + height - 1, j, j + width - 1))
    book.save("sam.xls")
    return "sam.xls"


def as_ods(rows, merged=()):
    book, sheet = opendocument.OpenDocumentSpreadsheet(), table.Table(name="SAM")
    spans = {(i, j): {"numberrowsspanned": h, "numbercolumnsspanned": w} for i, j, h, w in merged}
    covered = {(i + a, j + b) for i, j, h, w in merged for a in range(h) for b in range(w) if a + b}
    for i, row in enumerate(rows):
        sheet.addElement(line := table.TableRow())
        for j, cell in enumerate(row):
            if (i, j) in covered:
                element = table.CoveredTableCell()
            elif isinstance(cell, dict):
                element = table.TableCell(**cell)
            elif str(cell).startswith("="):
                element = table.TableCell(formula=f"of:{cell}")
            elif isinstance(cell, str):
                element = table.TableCell(valuetype="string", **spans.get((i, j), {}))
                element.addElement(text.P(text=cell))
            else:
                element = table.TableCell(valuetype="float", value=cell)
            line.addElement(element)
    book.spreadsheet.addElement(sheet)
    book.save("sam.ods")
    return "sam.ods"


def edited(path, old, new):
    with zipfile.ZipFile(io.BytesIO(Path(path).read_bytes())) as given:
        parts = {name: given.read(name) for name in given.namelist()}
    assert any(old in part for part in parts.values())
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as made:
        for name, part in parts.items():
            made.writestr(name, part.replace(old, new))
    return path


def changed(rows, i, j, value):
    rows = [list(row) for row in rows]
    rows[i][j] = value
    return rows


def numbers(sam, names=None):
    return [[sam[a, b] for b in names or sam.accounts] for a in names or sam.accounts]


def assert_plain(sam):
    assert sorted(sam.accounts) == sorted(NAMES) and numbers(sam, NAMES) == CELLS


def square(names, values):
    return [["", *names], *([name, *row] for name, row in zip(names, np.array(values).tolist()))]


def with_sum(names, values, name, members, at):
    """A row and a column that add up those of the members."""
    values = np.insert(values, at, np.array(values)[members].sum(axis=0), axis=0)
    values = np.insert(values, at, values[:, members].sum(axis=1), axis=1)
    return [*names[:at], name, *names[at:]], values


def with_total(name):
    return square(*with_sum(NAMES, CELLS, name, slice(4), 4))


WORKBOOKS = pytest.mark.parametrize("save", [as_xlsx, as_xls, as_ods])


@pytest.mark.parametrize("name", ["TOT", "Итого", "zz", "Total", ""])
@pytest.mark.parametrize("at", [0, 2, 4])
def test_a_total_is_known_by_its_sums(name, at):
    assert_plain(read_sam(as_csv(square(*with_sum(NAMES, CELLS, name, slice(4), at)))))


@pytest.mark.parametrize("name", ["Total Energies", "SUM", "TOT"])
def test_an_account_that_sounds_like_a_total_stays(name):
    sam = read_sam(as_csv(square([*NAMES[:3], name], CELLS)))
    assert sam.accounts[3] == name and numbers(sam) == CELLS


@pytest.mark.parametrize(
    "values",
    [
        1 - np.eye(3),
        [[0, 0, 20, 40], [0, 0, 0, 0], [40, 0, 0, 0], [20, 0, 20, 0]],
        # The third sector is the sum of the first two.
        [[0, 0, 0, 0, 9], [0, 0, 0, 0, 7], [0, 0, 0, 0, 16], [9, 7, 16, 0, 0], [0, 0, 0, 32, 0]],
    ],
)
def test_an_account_that_is_a_sum_by_chance_stays(values):
    names = list("abcde"[: len(values)])
    assert read_sam(as_csv(square(names, values))).accounts == names


def test_the_total_of_two_accounts():
    rows = [["", "a", "b", "TOT"], ["a", "", 7, 7], ["b", 7, "", 7], ["TOT", 7, 7]]
    assert read_sam(as_csv(rows)).accounts == ["a", "b"]


@pytest.mark.parametrize(
    ("inner", "grand"),
    [("Total goods", None), ("Total goods", "TOT"), ("Goods", "Total"), ("Total", "Total")],
)
def test_subtotals(inner, grand):
    given = with_sum(NAMES, CELLS, grand, slice(4), 4) if grand else (NAMES, CELLS)
    assert_plain(read_sam(as_csv(square(*with_sum(*given, inner, slice(2), 2)))))


def test_checks_numbering_and_notes_around_the_matrix():
    head, *body, total = with_total("Receipts")
    rows = [
        ["A title"],
        ["", *head, "Other side", "diff", "", "diff 2"],
        ["", "", 1, 2, 3, 4],
        *([k, *row, row[-1], 0, row[0], 1e-13] for k, row in enumerate(body, 1)),
        ["", "Payments", *total[1:]],
        ["", "diff", 0, 0, 0, 0],
        ["", "Jobs", 17, 250],
        ["", "agr", "Agriculture"],
    ]
    assert_plain(read_sam(as_csv(rows)))


def test_a_rounded_check_with_a_row_and_a_column():
    head, *body = with_total("TOT")
    gaps = [1, 0, -1, 0, 0]
    rows = [[*head, "gap"], *([*row, gap] for row, gap in zip(body, gaps)), ["gap", *gaps]]
    assert_plain(read_sam(as_csv(rows)))


def test_a_total_that_is_off_is_left_out_and_named():
    with pytest.warns(UserWarning, match="'zz' is left out .* 85 in F3, where .* add up to 80"):
        assert_plain(read_sam(as_csv(changed(with_total("zz"), 2, 5, 85))))


@pytest.mark.parametrize("seed", range(60))
def test_random_tables_in_random_layouts(seed):
    """Cells and totals are rounded apart, to fixed decimals or to significant digits."""
    warnings.filterwarnings("ignore", ".*do not balance")
    rng, choice = np.random.default_rng(seed), random.Random(seed).choice
    n, form = choice([3, 4, 7, 20]), choice([".0f", ".2f", ".4g", ",.1f", ".17g"])
    exact = rng.lognormal(4, 1.5, (n, n)) * rng.choice([0, 1, 1, 1, 1, -0.1], (n, n))
    exact[np.arange(n), np.arange(n) - 1] += 50
    accounts = [choice(["a", "Sector ", "ç"]) + str(k) for k in range(n)]
    names, values = accounts, exact
    if total := choice(["", "TOT", "Ukupno"]):
        names, values = with_sum(accounts, exact, total, slice(n), n)
    rows = square(names, [[format(v, form) if v else "" for v in row] for row in values])
    if choice([True, False]):
        order = [0, *(1 + rng.permutation(len(names)))]
        rows = [[row[j] for j in order] for row in rows]
    if choice([True, False, False]):
        rows = [[a, b, v] for a, *row in rows[1:] for b, v in zip(rows[0][1:], row) if v]
    indent = [""] * choice([0, 1, 30])
    rows = [["Millions, 2019"], *[[]] * choice([0, 70]), *(indent + row for row in rows), ["Note"]]
    sam = read_sam(as_csv(rows, choice(",;\t|")), decimal=".")
    printed = [[float(format(v, form.strip(","))) for v in row] for row in exact]
    assert len(sam.accounts) == n and numbers(sam, accounts) == printed


GROUPED = [[0, 0, 50, 0], [0, 0, 0, 70], [20, 30, 0, 0], [30, 40, 0, 0]]
PATHS = [("J", "agr"), ("J", "ind"), ("I", "agr"), ("I", "ser")]


def assert_grouped(sam):
    assert sorted(sam.accounts) == ["I.agr", "I.ser", "J.agr", "J.ind"]
    assert numbers(sam, PATHS) == GROUPED and sam["ind", "I.ser"] == 70
    with pytest.raises(KeyError, match=r"Did you mean '[IJ].agr' or '[IJ].agr'"):
        sam.total("agr")


@WORKBOOKS
def test_groups_in_merged_cells(save):
    rows = [["A title"], ["", "", "J", "", "I", "", "TOT"], ["", "", "agr", "ind", "agr", "ser"]]
    rows += [[g, p[1], *r, sum(r)] for g, p, r in zip(["J", "", "I", ""], PATHS, GROUPED)]
    rows += [["TOT", "", 50, 70, 50, 70]]
    merged = [(1, 2, 1, 2), (1, 4, 1, 2), (1, 6, 2, 1), (3, 0, 2, 1), (5, 0, 2, 1), (7, 0, 1, 2)]
    assert_grouped(read_sam(save(rows, merged)))


def test_groups_in_frames_and_in_long_form():
    index = pd.MultiIndex.from_tuples(PATHS, names=["group", "name"])
    frame = pd.DataFrame(GROUPED, index, index)
    frame.to_csv("frame.csv")
    frame.to_excel("frame.xlsx")
    payments = [[*a, *b, v] for a, row in zip(PATHS, GROUPED) for b, v in zip(PATHS, row) if v]
    for source in frame, "frame.csv", "frame.xlsx", as_csv(payments):
        assert_grouped(read_sam(source))


def test_names_that_are_unique_need_no_group():
    groups = ["Goods", "Goods", "Factors", "Agents"]
    rows = [["", "", *groups], *([g, *row] for g, row in zip(["", *groups], PLAIN))]
    assert_plain(sam := read_sam(as_csv(rows)))
    assert sam[("Factors", "lab"), "Goods.agr"] == 35


def test_codes_decide_where_descriptions_differ():
    across, down = ["Farms", "Mills", "Work", "Homes"], ["", "Farms", "Mills", "Work", "Households"]
    rows = [["", "", *across], *([words, *row] for words, row in zip(down, PLAIN))]
    assert_plain(read_sam(as_csv(rows)))


def test_accounts_with_numbers_for_names():
    assert numbers(read_sam(pd.DataFrame(CELLS)), range(4)) == CELLS
    assert numbers(read_sam(as_csv(square([11, 12, 20, 30], CELLS)))) == CELLS
    coded = [[NAMES.index(a) + 1, NAMES.index(b) + 1, v] for a, b, v in PAYMENTS]
    assert numbers(read_sam(as_csv([["i", "j", "value"], *coded])), [1, 2, 3, 4]) == CELLS


@pytest.mark.parametrize(
    "rows",
    [
        PAYMENTS,
        [["Dim1", "Dim2", "Val"], *PAYMENTS, ["Total", "", 290]],
        [["from", "to", "amount"], *([b, a, v] for a, b, v in PAYMENTS)],
        [["col", "row", 2019], *([b, a, v] for a, b, v in PAYMENTS)],
        [
            [
                "Year",
                "Spending agent",
                "Spending (code)",
                "Receiving agent",
                "Code",
                "Unit",
                "Value",
            ],
            *([2019, f"The {b}", b, f"The {a}", a, "EUR", v] for a, b, v in PAYMENTS),
        ],
        [*PAYMENTS, *([name, "all", sum(row)] for name, row in zip(NAMES, CELLS))],
    ],
)
def test_long_form(rows):
    assert_plain(read_sam(as_csv(rows)))


def test_long_form_in_a_frame():
    frame = pd.DataFrame(CELLS, NAMES, NAMES).stack()
    for source in frame.reset_index(), frame.to_frame("value"), frame[frame > 0].reset_index():
        assert_plain(read_sam(source))


def test_the_sheet_is_found():
    data = [["good", "q1", "q2", "q3"], ["agr", 7, 0, 3], ["ind", 0, 9, 4], ["ser", 3, 2, 8]]
    codes = [["code", "name", "weight"], *([name, name.upper(), 1.5] for name in NAMES)]
    assert_plain(read_sam(as_xlsx(PLAIN, Households=data, Codes=codes)))
    path = as_xlsx(PLAIN, Macro=square(["x", "y"], [[0, 1], [1, 0]]))
    assert_plain(read_sam(path, sheet="SAM"))
    with pytest.raises(ValueError, match="the sheets 'Macro', 'SAM' hold matrices"):
        read_sam(path)


def test_a_range_chooses_one_of_two_tables():
    path = as_csv([*square(NAMES, np.array(CELLS) * 2), [], *PLAIN])
    with pytest.raises(ValueError, match=r"'agr' has 2 rows, at A2 and A8.*cells="):
        read_sam(path)
    assert_plain(read_sam(path, cells="A7:E11"))


@pytest.mark.parametrize(
    ("other", "separator", "value"),
    [
        ("2,5", ";", 1200),
        ("2.5", ";", 1.2),
        ("1.000.000", "\t", 1200),
        ("0.500", ";", 1.2),
        ("2", ",", 1.2),
        ("2,5", ",", 1200),
    ],
)
def test_the_rest_of_the_table_shows_the_decimal_mark(other, separator, value):
    rows = [["", "a", "b"], ["a", other, "1.200"], ["b", "1.200", ""]]
    assert read_sam(as_csv(rows, separator))["a", "b"] == value


@WORKBOOKS
def test_a_formula_without_a_value_is_never_0(save):
    with pytest.raises(ValueError, match=r"cell E3, .* a formula with no stored value"):
        read_sam(save(changed(PLAIN, 2, 4, "=20+30")))


def test_stored_values_of_formulas():
    def stored(value):
        return edited(
            as_xlsx(changed(PLAIN, 2, 4, "=20+30")), b"</f><v />", b"</f><v>%d</v>" % value
        )

    assert_plain(read_sam(stored(50)))
    with pytest.raises(ValueError, match="no stored value"):
        read_sam(stored(0))  # The workbook asks to be computed when it is opened.
    blank = as_xlsx(changed(PLAIN, 1, 3, '=IF(1,"",2)'))
    assert_plain(read_sam(edited(blank, b'<c r="D2"', b'<c r="D2" t="str"')))
    computed = {"formula": "of:=20+30", "valuetype": "float", "value": 50}
    assert_plain(read_sam(as_ods(changed(PLAIN, 2, 4, computed))))
    sums = [[*PLAIN[0], "Sum"], *([*r, "=SUM(B2:E2)"] for r in PLAIN[1:]), ["Sum", "=SUM(B2:B5)"]]
    assert_plain(read_sam(as_xlsx(sums)))


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (
            changed(PLAIN, 2, 4, "1" * 9000 + "x"),
            r"cell E3, .* '1{57}\.\.\.', which is no number\.",
        ),
        (changed(PLAIN, 2, 4, "5 0"), "cell E3"),
        (changed(PLAIN, 2, 4, "1e200"), "cell E3"),
        (changed(changed(PLAIN, 1, 1, "4.5"), 2, 4, "50,5"), "E3, .* with the decimal mark '.'"),
        (changed(PLAIN, 3, 0, "labour"), "row 'labour' has no column .* A4. Is it 'lab', in D1"),
        (changed(PLAIN, 3, 0, ""), "a row of numbers has no name in A4"),
        (PLAIN[:-1], "the column 'hh' has no row"),
        # What the household receives repeats the other rows' totals, as a check would.
        ([["", "x", "l", "hh"], ["x", 0, 0, 6], ["l", 6], ["home", 0, 6]], "'home' has no column"),
        ([list("_abcd"), *PLAIN[1:]], "no row of names matches .* 'd' in E1 and 'hh' in A5"),
        ([*PAYMENTS, PAYMENTS[1]], "'ind' pays to 'agr' is given twice, in C2 and C10"),
        (changed(PAYMENTS, 3, 0, ""), "the amount in C4 has no account in A4"),
        (changed(PAYMENTS, 0, 2, "n/a"), "cell C1"),
        ([["i", "j", 2019, 2020], *([*p, p[2] + 1] for p in PAYMENTS)], "C1 and D1 both hold"),
        ([[f"a{k}", f"a{k + 1}", 1] for k in range(5010)], "more than 5,000 accounts"),
    ],
)
def test_a_refusal_names_the_cause_and_the_cell(rows, words):
    with pytest.raises(ValueError, match=words):
        read_sam(as_csv(rows))


def test_damaged_files():
    path = Path(as_csv(PLAIN))
    path.write_text(path.read_text().replace("ind,10", '"ind,10'))
    with pytest.raises(ValueError, match="the quote that opens in A3 is never closed"):
        read_sam(path)
    with pytest.raises(ValueError, match=r"cell E3, .* too large"):
        read_sam(edited(as_xlsx(PLAIN), b"<v>50<", b"<v>" + b"9" * 5000 + b"<"))
    path.write_bytes(Path(as_xlsx(PLAIN)).read_bytes()[:900])
    with pytest.raises(ValueError, match="may be damaged"):
        read_sam(path)


def far_cells():
    path = as_xlsx([*PLAIN, ["", "note"]], [(6, 0, 1, 2)])
    edited(path, b'ref="A7:B7"', b'ref="A7:XFD1000000"')
    return edited(path, b'r="B6"', b'r="XFD1048576"')


def repeated(cell):
    path = as_ods([*PLAIN, [{"numbercolumnsrepeated": 16000, **cell}]])
    row = b"<table:table-row%s><table:table-cell table:number-col"
    return edited(path, row % b"", row % b' table:number-rows-repeated="1000000"')


@pytest.mark.parametrize(
    "make", [far_cells, lambda: repeated({}), lambda: as_csv([*PLAIN, [""] * 5000, *[[]] * 5000])]
)
def test_empty_space_takes_no_memory(make):
    assert_plain(read_sam(path := make()))
    tracemalloc.start()
    read_sam(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6


def test_limits(monkeypatch):
    with pytest.raises(ValueError, match=f"more than {cells.MOST_CELLS:,} filled cells"):
        read_sam(repeated({"valuetype": "float", "value": 1}))
    monkeypatch.setattr(workbooks, "LARGEST_UNPACKED", 1000)
    with pytest.raises(ValueError, match="are packed, which is the limit"):
        read_sam(as_xlsx(PLAIN))
    monkeypatch.setattr(sources, "LARGEST_FILE", 10)
    with pytest.raises(ValueError, match="MiB, which is the limit"):
        read_sam(as_csv(PLAIN))


def mutated(data, rng):
    pieces = [b",", b";", b'"', b"\n", b"\0", b"-", b"1e99", b".", b"\xff", b"Total", b"agr", b""]
    for _ in range(rng.randint(1, 4)):
        at = rng.randrange(len(data) + 1)
        piece = rng.choice([*pieces, data[at : at + 30]])
        data = data[:at] + piece + data[at + rng.choice([0, 0, 1, 8]) :]
    return data


@pytest.mark.parametrize("seed", range(4))
def test_any_damage_gives_a_matrix_or_a_refusal(seed):
    rng, refusals = random.Random(seed), []
    grouped = [["", "", *"JJII"], ["", "", *(p[1] for p in PATHS)]]
    grouped += [[*path, *row] for path, row in zip(PATHS, GROUPED)]
    texts = [Path(as_csv(rows)).read_bytes() for rows in (with_total("TOT"), PAYMENTS, grouped)]
    content = zipfile.ZipFile(as_ods(PLAIN)).read("content.xml")
    for k in range(120):
        if k % 6:
            Path("fuzzed").write_bytes(mutated(rng.choice(texts), rng))
        else:
            with zipfile.ZipFile("fuzzed", "w") as archive:
                archive.writestr("content.xml", mutated(content, rng))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            try:
                assert np.isfinite(numbers(read_sam("fuzzed"))).all()
            except ValueError as error:
                refusals.append(str(error))
    causes = "name", "cell", "quote", "twice", "account", "workbook", "amount", "decimal"
    assert refusals and [r for r in refusals if not any(word in r for word in causes)] == []
