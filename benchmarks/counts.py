"""The parts that count what is solved. Each returns its section of the page."""

from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from statistics import geometric_mean
from typing import Any, NamedTuple
from unittest.mock import patch

import pyomo.environ as pyo

from pyomo_nsolve import ModelError
from pyomo_nsolve.solving import equilibria
from pyomo_nsolve.solving.catalogue import NAMES
from pyomo_nsolve.solving.climb import Rung, Search

from . import families
from .families.variations import VARIATIONS, degenerate_lcp, in_other_units, scattered_system
from .isolation import TOLERANCE, Build, isolated
from .judge import violation
from .page import table

SECONDS = 0.5
"""For a named method on one model."""


PATIENCE = 5
"""Seconds for `auto`, with or without a strategy."""


class Tally(NamedTuple):
    solved: bool
    wrong: bool
    jacobians: int


def _tally(build: Build, **options: Any) -> Tally | None:
    """None if the method refuses the model."""
    model = build()
    try:
        results = pyo.SolverFactory("nsolve").solve(model, options=options)
    except ModelError:
        return None
    claimed = pyo.check_optimal_termination(results)
    solved = claimed and violation(model) <= TOLERANCE
    return Tally(solved, claimed and not solved, max(1, results.solver.jacobian_evaluations))


def _with_strategies(build: Build, ladder: Sequence[Rung]) -> tuple[Tally, list[Rung]]:
    """With the rungs that made an attempt."""
    used = []

    def watched(rung: Rung, search: Search) -> Iterator[Any]:
        for attempt in rung.tries(search):
            used.append(rung)
            yield attempt

    rungs = [rung._replace(tries=partial(watched, rung)) for rung in ladder]
    with patch.object(equilibria, "EQUILIBRIA", rungs):
        tally = _tally(build, time_limit=PATIENCE)
    assert tally is not None
    return tally, used


def _varied(variation: Callable, build: Build) -> pyo.ConcreteModel:
    return variation(build())


def _shocked(name: str, parameter: str) -> pyo.ConcreteModel:
    model = families.LARGE[name]()
    pyo.SolverFactory("nsolve").solve(model)
    for member in model.component(parameter).values():
        member.value *= 1.02
    return model


def _on_the_simplex(seed: int) -> pyo.ConcreteModel:
    """An economy with no numeraire, whose prices sum to 1."""
    model = families.exchange(2 * seed + 1)
    model.level = pyo.Constraint(expr=sum(model.p.values()) == 1)
    return model


def _circle(seed: int) -> pyo.ConcreteModel:
    """A circle meets a hyperbola. Every derivative is 0 at the start."""
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var([0, 1])
    model.circle = pyo.Constraint(expr=x[0] ** 2 + x[1] ** 2 == 5 + seed)
    model.hyperbola = pyo.Constraint(expr=x[0] * x[1] == 2)
    return model


def _on_kinks(seed: int) -> pyo.ConcreteModel:
    """Each equation is flat on one side of its kink, where it starts."""
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(150), initialize=0)
    model.met = pyo.Constraint(range(150), rule=lambda _, k: abs(x[k]) - x[k] == 1 + seed + k % 3)
    return model


def _games_beside_a_trap(seed: int) -> pyo.ConcreteModel:
    """Independent parts that need different remedies."""
    model = pyo.ConcreteModel()
    model.first, model.second = (families.bimatrix(seed + k, moves=30) for k in (0, 1))
    model.trap = families.false_minimum(seed)
    return model


def _strategy_cases(seeds: range) -> list[Build]:
    plain = [partial(f, seed) for f in (*families.STANDARD, degenerate_lcp) for seed in seeds]
    return [
        *plain,
        *(partial(f, seed) for f in families.LITERATURE for seed in seeds),
        *(
            partial(_varied, v, build)
            for v in VARIATIONS
            for build in plain[len(seeds) - 1 :: len(seeds)]
        ),
        *(partial(_varied, in_other_units, partial(families.growth, seed)) for seed in seeds),
        *(partial(families.bimatrix, seed, moves=40) for seed in seeds),
        *(partial(scattered_system, seed, rows) for seed in seeds for rows in (25, 40, 60)),
        partial(_shocked, "supply_chain_10k", "tariff"),
        partial(_shocked, "bid_rent_10k", "fare"),
        partial(families.bimatrix, 0, moves=70),
        *(partial(_on_the_simplex, seed) for seed in seeds),
        *(partial(_circle, seed) for seed in seeds),
        *(partial(_on_kinks, seed) for seed in seeds[:2]),
        *(partial(_games_beside_a_trap, seed) for seed in seeds[:2]),
        partial(families.traffic, 0, side=8, sinks=8),
    ]


def strategies(arguments: Namespace) -> str:
    cases = _strategy_cases(range(1 if arguments.quick else 4))
    whole = [_with_strategies(build, equilibria.EQUILIBRIA) for build in cases]
    rows = [["The whole sequence", len(cases), sum(t.solved for t, _ in whole), "", ""]]
    for strategy in equilibria.EQUILIBRIA:
        others = [other for other in equilibria.EQUILIBRIA if other is not strategy]
        reached = [(build, t) for build, (t, used) in zip(cases, whole) if strategy in used]
        pairs = [(t, _with_strategies(build, others)[0]) for build, t in reached]
        work = [b.jacobians / a.jacobians for a, b in pairs if a.solved and b.solved]
        if reached:
            ended = sum(t.solved and used[-1:] == [strategy] for t, used in whole)
            lost = sum(a.solved and not b.solved for a, b in pairs)
            more = f"{geometric_mean(work):.2f}" if work else ""
            rows.append([f"`{strategy.name}`", len(reached), ended, lost, more])
    heads = (
        "Strategy",
        "Models that reach it",
        "Solved there",
        "Lost without it",
        "Jacobians without it",
    )
    return table(heads, rows)


def _method_row(name: str, seeds: range) -> list[object]:
    tallies = [
        [_tally(partial(family, seed), method=name, time_limit=SECONDS) for seed in seeds]
        for family in families.STANDARD
    ]
    taken = [t for row in tallies for t in row if t]
    cells = [sum(t.solved for t in row if t) if any(row) else "–" for row in tallies]
    total = f"{sum(t.solved for t in taken)} of {len(taken)}"
    return [f"`{name}`", total, sum(t.wrong for t in taken), *cells] if taken else []


def methods(arguments: Namespace) -> str:
    seeds = range(1 if arguments.quick else 2)
    rows = [isolated(partial(_method_row, name, seeds)) for name in NAMES]
    if None in rows:
        raise RuntimeError(f"Method '{NAMES[rows.index(None)]}' ended its process.")
    names = [family.__name__.replace("_", " ") for family in families.STANDARD]
    return table(["Method", "Solved", "False successes", *names], filter(None, rows))
