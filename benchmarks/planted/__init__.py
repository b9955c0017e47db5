"""Seeded models from ten fields, each with a planted answer or a proof that it has none."""

from . import (
    chemistry,
    circuits,
    control,
    epidemics,
    finance,
    geometry,
    hydraulics,
    mechanics,
    queues,
    statistics,
)
from .case import UNITS, Case

FAMILIES = {
    field.__name__.rpartition(".")[2]: field.MEMBERS
    for field in (chemistry, circuits, control, epidemics, finance, geometry, hydraulics, mechanics,
                  queues, statistics)
}  # fmt: skip


def planted(family: str, seed: int) -> Case:
    """Successive seeds go through the family's members, and then again in the next units."""
    turn, place = divmod(seed, len(FAMILIES[family]))
    member, units = FAMILIES[family][place], list(UNITS)[turn % len(UNITS)]
    case = Case(f"{family} {seed}, {member.__name__} in {units} units", units)
    case.truth = member(case)
    return case
