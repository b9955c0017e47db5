"""Constraints and the sides of `complements(a, b)` as statements.

The meanings are those of Pyomo's `to_standard_form`. Two inequalities: both slacks are
nonnegative and one is zero. A range and a bare expression: the expression is the range's force.
An equality on either side: that equation, and any bound on the other side as a further statement.
"""

from collections.abc import Callable
from itertools import chain, islice
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_numeric_types, native_types
from pyomo.core.base.constraint import Constraint, ConstraintList
from pyomo.core.expr import EqualityExpression, InequalityExpression, RangedExpression
from pyomo.mpec import Complementarity

from pyomo_nsolve.errors import ModelError
from pyomo_nsolve.frontend.reading.components import Components
from pyomo_nsolve.frontend.reading.data import Numbers, named_data, parameters_in
from pyomo_nsolve.frontend.reading.subexpressions import shown, variables_in
from pyomo_nsolve.linalg.arrays import Indices, Mask, Vector, stacked
from pyomo_nsolve.model.model import NONE, Inactive, Source, Statements

_BARE, _INEQUALITY, _RANGE, _EQUALITY, _INVALID = range(5)
_INF = float("inf")
_INACTIVE = 200
"""The most deactivated rows that an explanation looks into."""
_NOT_NUMERIC = type(None), bool, np.bool_, tuple, list, str
_FORMS = (
    "Write complements(x >= 0, f >= 0) with an inequality on each side, or "
    "complements(inequality(lower, x, upper), f) with a range and a bare expression."
)


def _is_data(expr: Any) -> bool:
    return expr.__class__ in native_types or not expr.is_potentially_variable()


def split(expr: Any) -> tuple[int, Any, Any, Any]:
    """A relation as (form, lower, body, upper), with the body that Pyomo's duals refer to."""
    if isinstance(expr, InequalityExpression):
        left, right = expr.args
        if left.__class__ in native_numeric_types:
            return _INEQUALITY, left, right, _INF
        if _is_data(right):
            return _INEQUALITY, -_INF, left, right
        if _is_data(left):
            return _INEQUALITY, left, right, _INF
        return _INEQUALITY, -_INF, (left, right), 0.0
    if isinstance(expr, EqualityExpression):
        left, right = expr.args
        if _is_data(right):
            return _EQUALITY, right, left, right
        if _is_data(left):
            return _EQUALITY, left, right, left
        return _EQUALITY, 0.0, (left, right), 0.0
    if isinstance(expr, RangedExpression):
        lower, body, upper = expr.args
        return _RANGE, lower, body, upper
    if isinstance(expr, _NOT_NUMERIC) or getattr(expr, "is_logical_type", bool)():
        return _INVALID, -_INF, 0.0, _INF
    return _BARE, -_INF, expr, _INF


def _inactive(member: Any) -> Inactive | None:
    """A deactivated row's description; None for the condition of a fixed variable."""
    is_condition = member.ctype is Complementarity
    sides = getattr(member, "_args", ()) if is_condition else [member.expr]
    bodies = [split(side)[2] for side in sides if is_condition]
    alone = [body for body in bodies if getattr(body, "is_variable_type", bool)()]
    if alone and alone[0].fixed:
        return None
    return Inactive(
        str(member.name),
        not is_condition and not member.equality,
        [str(variable.name) for variable in alone],
        [str(variable.name) for variable in variables_in(sides)],
    )


class Relations(Source):
    """The constraints, then each condition's two sides, as bounded nodes."""

    def __init__(
        self, components: Components, node: Callable[[Any], int], check_time: Callable[[], None]
    ) -> None:
        self.owners = components.constraints + components.conditions
        self._plain = plain = len(components.constraints)
        if None in components.sides:
            empty = components.conditions[components.sides.index(None)]
            raise ModelError(f"Condition '{empty.name}' is empty. {_FORMS}")
        written = [*components.relations, *chain.from_iterable(components.sides)]
        flat = list(chain.from_iterable(map(split, written)))
        check_time()
        self._form, bodies = np.array(flat[0::4], int), flat[2::4]
        lower = [-_INF if bound is None else bound for bound in flat[1::4]]
        self.ends = Numbers(lower + flat[3::4], _INF)
        """The lower bounds and then the upper ones, since an equation's are one expression."""

        first = np.arange(plain, len(written), 2)
        equal = self._form == _EQUALITY
        beside = np.append(first[equal[first]] + 1, first[~equal[first] & equal[first + 1]])
        is_bound = np.isin(self._form[beside], (_INEQUALITY, _RANGE))
        self._bounds, self._ignored = np.sort(beside[is_bound]), beside[~is_bound]
        for k in self._ignored.tolist():
            if not getattr(bodies[k], "is_variable_type", bool)():
                bodies[k] = 0.0
        self._nodes = np.array(list(map(node, bodies)), np.intp)
        self._check_sides(written)
        self._components, self._written = components, written
        self.owners += [self.owners[k] for k in ((self._bounds + plain) // 2).tolist()]

    def parameters(self, statement: int) -> list[tuple[str, float]]:
        if statement == NONE:
            return parameters_in(goal.expr for goal in self._components.objectives)
        if statement < self._plain:
            return parameters_in([self._written[statement]])
        if data := getattr(self.owners[statement], "written_from", None):  # An economy's.
            return parameters_in(data())
        return parameters_in(self._components.sides[self._condition(statement)])

    def _condition(self, statement: int) -> int:
        count, k = len(self._components.sides), statement - self._plain
        return k if k < count else int(self._bounds[k - count] - self._plain) // 2

    def bounded_equations(self) -> tuple[Indices, Vector, Vector]:
        if not len(k := self._bounds):
            return super().bounded_equations()
        return (k + self._plain) // 2, *self.ends().reshape(2, -1)[:, k]

    def inactive(self) -> list[Inactive]:
        members = self._components.block.component_data_objects((Complementarity, Constraint))
        found = map(_inactive, (member for member in members if not member.active))
        return list(islice(filter(None, found), _INACTIVE))

    def listed(self) -> Indices:
        components = (row.parent_component() for row in self._components.constraints)
        return np.flatnonzero([isinstance(component, ConstraintList) for component in components])

    def choices(self) -> dict[str, list[int]]:
        by_player: dict[int, list[int]] = {}
        for k, owner in enumerate(self.owners):
            if hasattr(owner, "player"):
                by_player.setdefault(id(owner.player), []).append(k)
        players = [(self.owners[own[0]].player, own) for own in by_player.values()]
        return {(p.owner if p.objective is None else p.objective).name: own for p, own in players}

    def multipliers(self) -> Indices:
        return np.flatnonzero([hasattr(owner, "multiplier") for owner in self.owners])

    def name(self, statement: int) -> str:
        return str(self.owners[statement].name)

    def _owner(self, relation: int) -> str:
        if relation < self._plain:
            return f"Constraint '{self.name(relation)}'"
        return f"Condition '{self.name((relation + self._plain) // 2)}'"

    def owner_of_node(self, node: int) -> str | None:
        found = np.flatnonzero(self._nodes == node)
        return self._owner(int(found[0])) if len(found) else None

    @property
    def nodes(self) -> Indices:
        """The nodes that take part in a statement."""
        return np.delete(self._nodes, self._ignored)

    def _check_sides(self, written: list[Any]) -> None:
        invalid = self._form == _INVALID
        invalid[self._ignored] = False
        if invalid.any():
            k = int(invalid.argmax())
            if isinstance(written[k], bool | np.bool_):
                raise ModelError(
                    f"{self._owner(k)} has a side without variables, which Python has reduced to "
                    f"{written[k]}. Skip that index, or make the Params in it mutable."
                )
            raise ModelError(f"{self._owner(k)} has a side that nsolve cannot read. {_FORMS}")

    def statements(self, is_variable: Mask, bounds: Any = None) -> Statements:
        """With today's bounds, or these. `is_variable` marks the nodes that are Vars."""
        lower, upper = self.bounds() if bounds is None else bounds
        plain, form, nodes = self._plain, self._form, self._nodes
        finite = np.isfinite(lower).astype(int) + np.isfinite(upper)
        a = np.arange(plain, len(form), 2)
        b = a + 1
        swap = (form[a] != _EQUALITY) & (
            (form[b] == _EQUALITY) | (form[a] == _BARE) | ((form[b] != _BARE) & (finite[b] == 0))
        )
        a, b = np.where(swap, b, a), np.where(swap, a, b)
        equation, bare = form[a] == _EQUALITY, form[b] == _BARE
        valid = equation | np.where(bare, form[a] == _RANGE, (finite[a] <= 1) & (finite[b] == 1))
        if not valid.all():
            k = int(valid.argmin())
            count = int(finite[a[k]] + finite[b[k]])
            written = [bound for side in (a[k], b[k]) for bound in split(self._written[side])[1::2]]
            raise ModelError(
                f"{self._owner(int(a[k]))} has {count} finite bound{'s' * (count != 1)}, where a "
                f"condition has two{named_data(written)}. {_FORMS}"
            )

        above = np.isfinite(lower[b])
        sign = np.where(bare | equation | (above == (upper[a] == _INF)), 1.0, -1.0)
        offset = np.where(bare | equation, 0.0, np.where(above, lower[b], upper[b]))
        body = np.concatenate([np.arange(plain), a, self._bounds])

        def among_plain(of_conditions: Vector, other: float) -> Vector:
            return stacked(np.full(plain, other), of_conditions, np.full(len(self._bounds), other))

        statements = Statements(
            body=nodes[body],
            lower=lower[body],
            upper=upper[body],
            force=among_plain(np.where(equation, NONE, nodes[b]), NONE),
            sign=among_plain(sign, 1.0),
            offset=among_plain(offset, 0.0),
            partner=among_plain(np.where(equation & is_variable[nodes[b]], nodes[b], NONE), NONE),
            name=self.name,
            source=self,
        )
        variable_second = is_variable[statements.force] & ~is_variable[statements.body]
        return statements.swapped(statements.is_symmetric & variable_second)

    def bounds(self) -> tuple[Any, Any]:
        ignored = set(self._ignored.tolist())
        for place, bound in self.ends.expressions.items():
            k = place % len(self._form)
            if k not in ignored and not _is_data(bound) and variables_in([bound]):
                raise ModelError(
                    f"{self._owner(k)} has a range with the variable bound {shown(bound)}. Fix "
                    "that bound, or write the two sides of the range separately."
                )
        lower, upper = self.ends().reshape(2, -1)
        lower[self._ignored], upper[self._ignored] = -_INF, _INF
        wrong = ~((lower <= upper) & (lower < _INF) & (upper > -_INF))
        if wrong.any():
            k = int(wrong.argmax())
            raise ModelError(
                f"{self._owner(k)} has the bounds ({lower[k]:g}, {upper[k]:g}), which no number "
                f"lies between. Check its data{named_data(split(self._written[k])[1::2])}."
            )
        return lower, upper
