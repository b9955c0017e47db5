"""The active parts of a Pyomo model, and the refusal of those that nsolve cannot solve."""

from dataclasses import dataclass, field, replace
from operator import attrgetter, is_
from typing import Any

from pyomo.core.base.block import BlockData
from pyomo.core.base.matrix_constraint import MatrixConstraint

from pyomo_nsolve.errors import ModelError
from pyomo_nsolve.frontend.economy.declarations import Account
from pyomo_nsolve.frontend.games.declarations import Agent, VariationalInequality
from pyomo_nsolve.frontend.reading.identities import distinct_objects
from pyomo_nsolve.frontend.reading.rewritten import is_relaxed, is_rewritten

_HARMLESS = {
    "Block", "Param", "Set", "SetOf", "RangeSet", "Expression", "ExternalFunction",
    "Port", "Connector", "ContinuousSet", "BooleanVar", "BuildAction", "BuildCheck",
    "PiecewiseLinearFunction",
    "IndexedComponent",  # A Reference to components of several kinds.
}  # fmt: skip
_DISCRETE = "deactivate it, or use a mixed-integer solver"
_DYNAMIC = "discretise the model first, for example with 'dae.finite_difference'"
_REMEDIES = {
    "SOSConstraint": _DISCRETE,
    "Disjunct": _DISCRETE,
    "Disjunction": _DISCRETE,
    "LogicalConstraint": _DISCRETE,
    "Arc": "expand it first with the transformation 'network.expand_arcs'",
    "DerivativeVar": _DYNAMIC,
    "Integral": _DYNAMIC,
    "MatrixConstraint": "write its rows as a Constraint",
}


def same_objects(these: list[Any], those: list[Any]) -> bool:
    """By identity, since `==` on Pyomo's objects builds an expression."""
    return len(these) == len(those) and all(map(is_, these, those))


@dataclass
class Components:
    variables: list[Any] = field(default_factory=list)
    constraints: list[Any] = field(default_factory=list)
    conditions: list[Any] = field(default_factory=list)
    objectives: list[Any] = field(default_factory=list)
    relations: list[Any] = field(default_factory=list)
    """The expression of each constraint."""
    sides: list[Any] = field(default_factory=list)
    """The two sides of each condition."""
    declarations: list[Any] = field(default_factory=list)
    """The Agents and VariationalInequalities."""
    accounts: list[Any] = field(default_factory=list)
    """The members of Sectors and Consumers."""
    rewritten: list[Any] = field(default_factory=list)
    """The conditions that a transformation has turned into Blocks."""
    scalings: list[Any] = field(default_factory=list)
    """The Suffixes named `scaling_factor`, outermost first."""
    block: Any = None

    def with_constraints(self, constraints: list[Any]) -> "Components":
        return replace(self, constraints=constraints, relations=[c.expr for c in constraints])

    def states_the_same_as(self, other: "Components") -> bool:
        parts = ["constraints", "conditions", "objectives", "relations", "sides"]
        parts += "declarations", "accounts"
        return all(same_objects(getattr(self, part), getattr(other, part)) for part in parts)


def collect(model: Any, keeps_relaxations: bool = False) -> Components:
    _check_is_model(model)
    found = Components(block=model)
    members = {
        "Constraint": found.constraints,
        "Complementarity": found.conditions,
        "Objective": found.objectives,
    }
    for block in model.block_data_objects(active=True, descend_into=True):
        if is_rewritten(block) and not (keeps_relaxations and is_relaxed(block)):
            found.conditions.append(block)
            found.rewritten.append(block)
            continue
        for component in block.component_objects(active=True, descend_into=False):
            kind = component.ctype.__name__
            # `_data` lists the members many times faster than `values()`, which walks the index.
            if kind == "Var":
                found.variables += component._data.values()
            elif kind in members:
                _check_is_readable(component)
                members[kind] += filter(attrgetter("active"), component._data.values())
            elif component.ctype in (Agent, VariationalInequality):
                found.declarations += [] if component.is_reference() else [component]
            elif issubclass(component.ctype, Account):
                found.accounts += filter(attrgetter("active"), component._data.values())
            elif kind == "Suffix":
                found.scalings += [component] * (component.local_name == "scaling_factor")
            elif kind not in _HARMLESS:
                _refuse(component, kind)
    if found.objectives and any(map(is_relaxed, found.rewritten)):
        return collect(model, keeps_relaxations=True)
    for listed in found.variables, found.accounts, *members.values():  # Clones may share them.
        listed[:] = distinct_objects(listed)
    found.relations = [constraint.expr for constraint in found.constraints]
    found.sides = [getattr(condition, "_args", None) for condition in found.conditions]
    return found


def _check_is_model(model: Any) -> None:
    if not isinstance(model, BlockData):
        raise ModelError(
            "nsolve solves a ConcreteModel or one Block of pyomo.environ, and was given a "
            f"{type(model).__module__}.{type(model).__name__}."
        )
    if not model.is_constructed():
        raise ModelError(f"Model '{model.name}' is abstract. Solve its create_instance().")
    if not model.active:
        raise ModelError(f"Block '{model.name}' is deactivated. Activate it to solve it.")


def _check_is_readable(component: Any) -> None:
    if isinstance(component, MatrixConstraint):  # Its rows have no expression.
        _refuse(component, "MatrixConstraint")


def _refuse(component: Any, kind: str) -> None:
    members = list(component.values()) if hasattr(component, "values") else [component]
    if any(member.active for member in members):
        remedy = _REMEDIES.get(kind, "deactivate it, or transform it into constraints first")
        raise ModelError(f"{kind} '{component.name}' is not supported: {remedy}.")
