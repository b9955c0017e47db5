"""The manual's examples run, its links lead somewhere, and it lists what the code declares."""

import math
import re
from dataclasses import fields
from pathlib import Path

import pytest

import pyomo_nsolve
from pyomo_nsolve import plots
from pyomo_nsolve.options import Options
from pyomo_nsolve.solving.catalogue import CHOICES
from pyomo_nsolve.solving.equilibria import EQUILIBRIA

ROOT = Path(__file__).parents[2]
MANUAL = {page.name: page for page in sorted(ROOT.glob("docs/*.md"))}
PAGES = {name: ROOT / name for name in ("README.md", "models/README.md")} | MANUAL


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    """Examples may write files."""
    monkeypatch.chdir(tmp_path)


def text(name):
    return PAGES[name].read_text(encoding="utf-8")


def examples(name, language="python"):
    return re.findall(rf"^```{language}\n(.*?)^```", text(name), re.MULTILINE | re.DOTALL)


def run(name):
    namespace = {"__name__": "__main__"}
    for example in examples(name):
        exec(compile(example, name, "exec"), namespace)


def test_the_readme_prints_what_it_says(capsys):
    run("README.md")
    assert capsys.readouterr().out.endswith("20.0 units at 4.00\n")


@pytest.mark.parametrize("name", [name for name in MANUAL if examples(name)])
def test_examples_run_and_check_their_answers(name):
    assert "assert" in "".join(examples(name))
    run(name)


def test_the_first_steps_quote_what_is_printed(capsys):
    run("first-steps.md")
    (quoted,) = examples("first-steps.md", "text")
    assert " ".join(quoted.split()) in " ".join(capsys.readouterr().out.split())


def test_the_api_reference_has_every_public_name():
    listed = re.findall(r"^\.\. auto\w+:: (\S+)$", text("api.md"), re.MULTILINE)
    assert {*listed, "__version__"} >= set(pyomo_nsolve.__all__)
    assert {f"pyomo_nsolve.plots.{name}" for name in plots.__all__} <= set(listed)


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_to_files(name):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", text(name))
    assert [target for target in targets if not (PAGES[name].parent / target).exists()] == []


def options_table():
    rows = ["| Option | Default | Meaning |", "|---|---|---|"]
    for option in fields(Options):
        default = "none" if option.default in (None, math.inf) else f"`{option.default}`"
        rows.append(f"| `{option.name}` | {default} | {option.metadata['meaning']} |")
    return "\n".join(rows)


def test_the_options_are_as_declared():
    assert options_table() in text("options.md"), f"The table should be:\n{options_table()}"


def test_every_method_variant_and_rung_is_described():
    names = [*CHOICES, *(rung.name for rung in EQUILIBRIA)]
    names += [variant for entry in CHOICES.values() for variant in entry.variants]
    assert [name for name in names if f"`{name}`" not in text("methods.md")] == []
