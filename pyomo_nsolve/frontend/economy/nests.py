"""What a sector or a consumer is made of: flows, their taxes, nests of them, and transfers."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple


class Tax(NamedTuple):
    """An ad valorem tax. A negative rate is a subsidy.

    A buyer pays the market price times 1 + rate, and a seller keeps that price times 1 - rate.

    Args:
        rate: A number, a Param, or an expression that may hold variables.
        to: The income of the Consumer who gets the revenue.
    """

    rate: Any
    to: Any = None


class _FlowFields(NamedTuple):
    price: Any
    quantity: Any
    reference_price: Any
    taxes: Any


class Flow(_FlowFields):
    """So much of one good, bought or sold in the benchmark.

    Args:
        price: The Var that is the good's market price.
        quantity: A number, a Param or an expression. A flow of 0 drops out.
        reference_price: What a unit cost the buyer, or brought the seller, with its taxes.
        taxes: A Tax, or several.
    """

    __slots__ = ()

    def __new__(
        cls, price: Any, quantity: Any, reference_price: Any = 1, taxes: Any = ()
    ) -> "Flow":
        taxes = tuple(taxes) if hasattr(taxes, "__next__") else taxes  # It is read many times.
        return tuple.__new__(cls, (price, quantity, reference_price, taxes))


class Transfer(NamedTuple):
    """Money that one Consumer pays to another: a direct tax, saving, a dividend or a remittance.

    Each size may be a number, a Param or an expression that holds variables.

    Args:
        to: The income of the Consumer who gets it.
        share: Of the payer's gross income.
        amount: In money, such as `5 * m.cpi`.
        rest: For a payer without demands: its weight in what the shares and amounts leave.
    """

    to: Any = None
    share: Any = None
    amount: Any = None
    rest: Any = None


class Nest:
    """Flows and other nests that can stand in for each other, with a constant elasticity.

    Args:
        elasticity: Of substitution among inputs or demands, and of transformation among outputs.
            0 is Leontief, and 1 Cobb-Douglas. It may be a Param.
        members: Any iterable of Flows and Nests.
    """

    __slots__ = ("elasticity", "members")

    def __init__(self, elasticity: Any, members: Any) -> None:
        self.elasticity, self.members = elasticity, as_members(members)

    def __repr__(self) -> str:
        return f"Nest({self.elasticity}, {written(self.members)})"

    def flows(self) -> Iterator[Flow]:
        """At every depth."""
        for member in self.members:
            if type(member) is Flow:
                yield member
            elif type(member) is Nest:
                yield from member.flows()


def written(members: tuple[Any, ...]) -> str:
    return f"[{', '.join(map(_written, members))}]"


def _written(member: Any) -> str:
    if type(member) is Transfer:
        given = (f"{name}={part}" for name, part in member._asdict().items() if part is not None)
        return f"Transfer({', '.join(given)})"
    if type(member) is not Flow:
        return repr(member)
    price, quantity, reference, taxes = member
    words = [f"{price}", f"{quantity}"] + [f"{reference}"] * (f"{reference}" != "1")
    return f"Flow({', '.join(words + [f'Tax({t.rate}, to={t.to})' for t in as_members(taxes)])})"


def as_members(given: Any) -> tuple[Any, ...]:
    if (kind := type(given)) is list or kind is tuple:
        return tuple(given)
    if given is None or kind is Tax:
        return () if given is None else (given,)
    is_one = isinstance(given, Flow | Transfer | str) or hasattr(given, "ctype")
    return tuple(given) if isinstance(given, Iterable) and not is_one else (given,)


def as_nest(given: Any, elasticity: float) -> Nest:
    return given if isinstance(given, Nest) else Nest(elasticity, given)
