"""A model that is stated in its field's natural units, and written in others.

Each variable, row and objective has a unit of its own. A unit is a power of two, so it changes no
digit of the data, and a proof about the stated model holds for the written one.
"""

import random
from collections.abc import Iterable
from dataclasses import dataclass
from enum import Flag
from typing import Any

import pyomo.environ as pyo
from pyomo.mpec import ComplementarityList, complements

from pyomo_nsolve import Agent

UNITS = {"ordinary": (0, 0), "tiny": (-30, -20), "huge": (20, 30), "mixed": (-20, 20)}
"""The range of the exponents of two."""

ACCURACY = 1e-5
"""Ten times the solver's tolerance. It is relative to the answer, unless that is 0."""
DEGENERATE = 1e-3
"""At a double root or a tangency, an error in the data moves the answer by its square root."""


class Claim(Flag):
    """What a solver may say of a model. Of an infimum that is not attained it may say nothing."""

    NOTHING = 0
    SOLVED = 1
    NO_SOLUTION = 2
    UNBOUNDED = 4


@dataclass
class Unknown:
    variable: Any
    unit: float
    answer: float | None
    rc: float | None
    money: float = 1.0
    """The unit of the objective that it serves."""
    function: Any = None
    """What it is complementary to, within its bounds."""


def rounded(number: float, digits: int) -> float:
    return float(f"{number:.{digits}g}")


class Case:
    def __init__(self, name: str, units: str) -> None:
        self.name, self._exponents, self.random = name, UNITS[units], random.Random(name)
        m = self.model = pyo.ConcreteModel()
        m.x, m.rows, m.conditions = pyo.VarList(), pyo.ConstraintList(), ComplementarityList()
        m.dual, m.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
        self.unknowns: dict[int, Unknown] = {}
        """By the id of the expression that gives each in natural units."""
        self.checked: list[Any] = []
        """Expressions on which all solutions agree with the planted one. At first, each unknown."""
        self.duals: list[tuple[Any, float, float]] = []
        """Rows, each with its unit and its dual."""
        self.local: list[list[float]] = []
        """The values of `checked` at each optimum that is only local."""
        self.truth, self.accuracy, self.money = Claim.NOTHING, ACCURACY, 1.0
        self.on_arrays = False
        """Whether the solver gets callbacks in place of the model."""

    def uniform(self, low: float, high: float, count: int) -> list[float]:
        return [self.random.uniform(low, high) for _ in range(count)]

    def decades(self, low: float, high: float) -> float:
        return 10 ** self.random.uniform(low, high)

    def _unit(self) -> float:
        return 2.0 ** self.random.randint(*self._exponents)

    def var(
        self,
        start: float,
        answer: float | None = None,
        low: float | None = None,
        high: float | None = None,
        rc: float | None = None,
    ) -> Any:
        variable, unit = self.model.x.add(), self._unit()
        variable.bounds = [None if bound is None else bound * unit for bound in (low, high)]
        variable.value = start * unit
        self.checked.append(natural := variable / unit)
        self.unknowns[id(natural)] = Unknown(variable, unit, answer, rc)
        return natural

    def row(self, low: Any, body: Any, high: Any, dual: float | None = None) -> None:
        unit = self._unit()
        low, body, high = (None if part is None else unit * part for part in (low, body, high))
        row = self.model.rows.add(body == low if low == high else (low, body, high))
        if dual is not None:
            self.duals.append((row, unit, dual))

    def equation(self, body: Any, level: float = 0.0, dual: float | None = None) -> None:
        self.row(level, body, level, dual)

    def condition(self, x: Any, function: Any) -> None:
        """The function is complementary to the unknown, within its bounds."""
        unknown = self.unknowns[id(x)]
        v, f = unknown.variable, self._unit() * function
        sides = (v >= v.lb, f >= 0) if v.ub is None else (pyo.inequality(v.lb, v, v.ub), f)
        self.model.conditions.add(complements(*sides))
        unknown.function = f

    def pair(self, first: Any, second: Any) -> None:
        """Neither is negative, and one is 0."""
        self.model.conditions.add(
            complements(self._unit() * first >= 0, self._unit() * second >= 0)
        )

    def optimise(self, sense: Any, goal: Any, controls: Iterable[Any] = ()) -> None:
        """The model's objective, or that of an agent who controls these unknowns."""
        owner, own, self.money = self.model, [self.unknowns[id(x)] for x in controls], self._unit()
        if own:
            owner = pyo.Block(concrete=True)
            self.model.add_component(f"chooser_of_{own[0].variable.index()}", owner)
            owner.agent = Agent(controls=[unknown.variable for unknown in own])
        owner.goal = pyo.Objective(expr=self.money * goal, sense=sense)
        for unknown in own or self.unknowns.values():
            unknown.money = self.money

    def plant(self) -> None:
        """Put the variables at the answer."""
        for unknown in self.unknowns.values():
            assert unknown.answer is not None
            unknown.variable.set_value(unknown.answer * unknown.unit, skip_validation=True)
