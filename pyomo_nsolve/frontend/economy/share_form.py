"""Nested CES functions in calibrated share form, as Pyomo expressions.

A nest with the elasticity s has members with benchmark value shares theta_k, and prices pi_k
relative to their benchmark. Its own relative price, and by Shephard's lemma each member's level, is

    c = (sum theta_k pi_k^(1 - s))^(1 / (1 - s)),        a_k = a c^s pi_k^(-s).

A nest of outputs has s = -elasticity. Nodes are built directly, since Pyomo's operators cost
several times as much.
"""

from math import isfinite
from typing import Any, NamedTuple

from pyomo.core.base.var import VarData
from pyomo.core.expr import Expr_if, exp, log
from pyomo.core.expr.numeric_expr import (
    DivisionExpression,
    PowExpression,
    ProductExpression,
    SumExpression,
)
from pyomo.core.expr.numvalue import NumericValue

from pyomo_nsolve.errors import ModelError
from pyomo_nsolve.frontend.economy.nests import Flow, Nest, Tax, as_members
from pyomo_nsolve.frontend.reading.subexpressions import shown

NEAR_ONE = 1e-4
"""Within this of s = 1 a series gives c. Both it and the formula then have twelve digits."""


def total(terms: list[Any]) -> Any:
    if len(terms) < 2 or all(type(term) is float for term in terms):
        return terms[0] if len(terms) == 1 else float(sum(terms))
    return SumExpression(terms)


def times(a: Any, b: Any) -> Any:
    if type(a) is float:
        return b if a == 1 else a * b if type(b) is float else ProductExpression((a, b))
    return times(b, a) if type(b) is float else ProductExpression((a, b))


def over(a: Any, b: Any) -> Any:
    return times(1 / b, a) if type(b) is float else DivisionExpression((a, b))


def _near_cobb_douglas(shares: list[Any], prices: list[Any], r: Any) -> Any:
    """With r = 1 - s, and the cumulants k of log pi, log c = k1 + r k2 / 2 + r^2 k3 / 6."""
    logs = list(map(log, prices))
    mean = total(list(map(times, shares, logs)))
    if type(r) is float and r == 0:
        return exp(mean)
    gaps = (each - mean for each in logs)
    return exp(mean + total([w * d**2 * (r / 2 + r**2 / 6 * d) for w, d in zip(shares, gaps)]))


def _index(shares: list[Any], prices: list[Any], s: Any) -> Any:
    def formula(r: Any) -> Any:
        terms = [times(share, PowExpression((pi, r))) for share, pi in zip(shares, prices)]
        return PowExpression((total(terms), 1 / r))

    r = 1 - s
    if type(r) is float:
        return _near_cobb_douglas(shares, prices, r) if abs(r) < NEAR_ONE else formula(r)
    # Pyomo evaluates the branch that is not taken too, so that one gets harmless numbers.
    is_near = r**2 <= NEAR_ONE**2
    near = _near_cobb_douglas(shares, [Expr_if(is_near, pi, 1) for pi in prices], r)
    return Expr_if(is_near, near, formula(Expr_if(is_near, 1, r)))


class Entry(NamedTuple):
    """A flow at the present prices and levels."""

    flow: Flow
    quantity: Any
    paid: Any
    """The price with its taxes."""
    taxes: tuple[Tax, ...]


class _Part(NamedTuple):
    """A flow or a nest, priced."""

    value: Any
    """In the benchmark."""
    cost: Any
    """Of the benchmark's amount, at the present prices."""
    index: Any
    """The cost over the value, or None if that has not been needed."""
    content: Any
    """An `Entry` with the benchmark's quantity; or s, the members and their indices."""


class Side:
    """The purchases of a sector or consumer, with `sign` 1, or its sales, with -1."""

    def __init__(self, nest: Nest, sign: int, owner: Any) -> None:
        self._sign, self._owner = sign, owner
        self.data: list[tuple[str, Any]] = []
        """Expressions that must not be negative, with what they are."""
        self._root = self._of_nest(nest)
        self.value: Any = self._root.value if self._root else 0.0
        self.cost: Any = self._root.cost if self._root else 0.0
        self.entries: list[Entry] = []

    def _refuse(self, complaint: str) -> ModelError:
        return ModelError(f"{self._owner.title} {complaint}")

    def _datum(self, given: Any, what: str, flow: Flow | None = None) -> Any:
        """A finite float, or an expression."""
        if isinstance(given, NumericValue) and not given.is_constant():
            return given
        try:
            if not isinstance(given, str) and isfinite(
                number := float(given() if isinstance(given, NumericValue) else given)
            ):
                return number
        except (TypeError, ValueError):
            pass
        where = f" of '{flow.price.name}'" if flow else ""
        raise self._refuse(f"has {shown(given)} as the {what}{where}. Give one number or Param.")

    def _of_flow(self, flow: Flow) -> _Part | None:
        price, quantity, reference, taxes = flow
        if (quantity := self._datum_or_zero(quantity, flow)) is None:
            return None
        paid, taxes = price, as_members(taxes) if taxes != () else ()
        if taxes:
            if not all(type(tax) is Tax for tax in taxes):
                raise self._refuse(f"has a tax on '{price.name}' that is no Tax(rate, to=income).")
            taxes = tuple(Tax(self._datum(t.rate, "tax rate", flow), t.to) for t in taxes)
            rate = total([tax.rate for tax in taxes])
            paid = times(total([1.0, times(float(self._sign), rate)]), price)
        entry = Entry(flow, quantity, paid, taxes)
        if type(reference) is int and reference == 1:
            return _Part(quantity, None, paid, entry)
        reference = self._datum(reference, "reference price", flow)
        is_free = type(reference) is float and reference == 0
        return _Part(
            times(reference, quantity), None, None if is_free else over(paid, reference), entry
        )

    def _datum_or_zero(self, quantity: Any, flow: Flow) -> Any:
        if isinstance(quantity, float) and quantity == 0:
            return None
        if not isinstance(flow.price, VarData):
            raise self._refuse(
                f"has a Flow whose price is {shown(flow.price)}. A Flow takes one Var, and then "
                "a quantity."
            )
        if isinstance(quantity, float) and isfinite(quantity):
            return float(quantity)
        quantity = self._datum(quantity, "quantity", flow)
        return None if type(quantity) is float and quantity == 0 else quantity

    def _of_nest(self, nest: Nest) -> _Part | None:
        parts = []
        for member in nest.members:
            if type(member) not in (Flow, Nest):
                raise self._refuse(f"lists {shown(member)} where a Flow or a Nest belongs.")
            if part := self._of_flow(member) if type(member) is Flow else self._of_nest(member):
                parts.append(part)
        elasticity = self._datum(nest.elasticity, "elasticity")
        if type(elasticity) is not float or elasticity < 0:
            self.data.append(("elasticity", elasticity))
        if not parts:
            return None
        value = total([part.value for part in parts])
        if len(parts) == 1 or (type(elasticity) is float and elasticity == 0):
            index = parts[0].index if len(parts) == 1 else None
            return _Part(value, total(list(map(_cost, parts))), index, (0.0, parts, []))
        s, prices = times(float(self._sign), elasticity), list(map(self._relative_price, parts))
        if type(value) is float:
            shares = [part.value / value for part in parts]
        else:  # Params may all be 0.
            is_empty = Expr_if(value == 0, 1, 0)
            shares = [(part.value + is_empty / len(parts)) / (value + is_empty) for part in parts]
        index = _index(shares, prices, s)
        return _Part(value, times(value, index), index, (s, parts, prices))

    def _relative_price(self, part: _Part) -> Any:
        if type(part.value) is float and part.value > 0:
            return over(part.cost, part.value) if part.index is None else part.index
        first = part
        while type(first.content) is not Entry:
            first = first.content[1][0]
        name = first.content.flow.price.name
        if type(part.value) is float:
            raise self._refuse(
                f"has the benchmark value {part.value:g} for '{name}', in a Nest with an "
                "elasticity. A share must be positive: put that Flow in a Nest of elasticity 0."
            )
        self.data.append((f"benchmark value of '{name}'", part.value))
        if part.index is not None:
            return part.index
        is_empty = Expr_if(part.value == 0, 1, 0)
        return (_cost(part) + is_empty) / (part.value + is_empty)

    def run_at(self, level: Any) -> None:
        """Fills `entries`."""
        waiting = [(self._root, level)] if self._root else []
        for part, a in waiting:
            if type(entry := part.content) is Entry:
                self.entries.append(Entry(entry[0], times(entry[1], a), entry[2], entry[3]))
                continue
            s, parts, prices = part.content
            if not prices:
                waiting += [(member, a) for member in parts]
            elif type(s) is float and s == 1:
                spent = times(a, part.index)
                waiting += [(m, DivisionExpression((spent, pi))) for m, pi in zip(parts, prices)]
            else:
                scale, power = times(a, PowExpression((part.index, s))), -s
                levels = (ProductExpression((scale, PowExpression((pi, power)))) for pi in prices)
                waiting += zip(parts, levels)


def _cost(part: _Part) -> Any:
    return times(part.content.quantity, part.content.paid) if part.cost is None else part.cost
