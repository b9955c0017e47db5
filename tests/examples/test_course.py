"""Every lesson runs as a script, draws, and passes the checks of its own answers."""

import ast
import re
import runpy
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pytest

import pyomo_nsolve

LESSONS = sorted((Path(__file__).parents[2] / "docs" / "course").glob("[0-9][0-9]_*.py"))
PUBLIC = {
    "pyomo_nsolve": {*pyomo_nsolve.__all__, "plots"},
    "pyomo_nsolve.economy": {*pyomo_nsolve.economy.__all__},
}
each_lesson = pytest.mark.parametrize("lesson", LESSONS, ids=lambda lesson: lesson.stem)


@each_lesson
def test_a_lesson_runs_and_draws(lesson, monkeypatch):
    matplotlib.use("agg")
    shown = []

    def show():
        figure = plt.gcf()
        figure.draw_without_rendering()
        shown.extend(figure.axes)
        plt.close(figure)

    monkeypatch.setattr(plt, "show", show)
    runpy.run_path(str(lesson), run_name="__main__")
    assert shown and all(ax.has_data() for ax in shown)


@each_lesson
def test_every_exercise_has_an_answer_that_is_checked(lesson):
    exercises = re.split(r"# \*\*\d\.\*\*", lesson.read_text(encoding="utf-8"))[1:]
    assert len(exercises) >= 2
    assert all("*Answer.*" in exercise and "assert " in exercise for exercise in exercises)


@each_lesson
def test_a_lesson_uses_only_the_public_interface(lesson):
    for node in ast.walk(ast.parse(lesson.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("pyomo_nsolve"):
            assert {alias.name for alias in node.names} <= PUBLIC[node.module]
