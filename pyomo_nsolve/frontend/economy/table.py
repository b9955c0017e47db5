"""The declarations of sectors and consumers, as columns.

Account a has two sides: its purchases are side 2a, and its sales side 2a + 1. The top nest of a
side has the same number.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import chain, compress, repeat
from operator import attrgetter, is_, itemgetter
from typing import Any

import numpy as np
from pyomo.core.base.var import VarData

from pyomo_nsolve.errors import ModelError
from pyomo_nsolve.frontend.economy.algebra import Algebra, Terms, total
from pyomo_nsolve.frontend.economy.nests import Flow, Nest, Tax, Transfer, as_members
from pyomo_nsolve.frontend.reading.subexpressions import shown
from pyomo_nsolve.linalg.arrays import Indices, Mask, Vector
from pyomo_nsolve.model.model import NONE


def _are(kind: type, items: Sequence[Any]) -> Mask:
    return np.fromiter(map(is_, map(type, items), repeat(kind)), bool, len(items))


def _column(items: Sequence[Any], k: int) -> list[Any]:
    return list(map(itemgetter(k), items))


def _members(groups: Sequence[Any]) -> tuple[list[Any], Indices]:
    """End to end, with the place of each one's group."""
    counts = np.fromiter(map(len, groups), np.intp, len(groups))
    return list(chain.from_iterable(groups)), np.arange(len(groups)).repeat(counts)


class Table:
    """A flow, a tax or a transfer that is the number 0 is left out."""

    def __init__(self, accounts: list[Any]) -> None:
        self.accounts, self.algebra = accounts, Algebra()
        self._places = {id(a.variable): k for k, a in enumerate(accounts) if a.IS_CONSUMER}
        self._read_flows(*self._read_nests())
        self._read_taxes()
        self._read_needs()
        self._read_transfers()

    def refusal(self, account: int, complaint: str) -> ModelError:
        return ModelError(f"{self.accounts[account].title} {complaint}")

    def _data(self, items: list[Any], owners: Indices, what: Callable[[int], str]) -> Terms:
        terms = self.algebra.of(items)
        for k in np.flatnonzero(~np.isfinite(terms.factor))[:1].tolist():
            complaint = f"has {shown(items[k])} as the {what(k)}. Give one number or Param."
            raise self.refusal(owners[k], complaint)
        return terms

    def _read_nests(self) -> tuple[list[Flow], Indices]:
        """Depth by depth. Returns the flows, and the nest of each."""
        level = [nest for account in self.accounts for nest in (account.purchases, account.sales)]
        nests, flows, homes = list[Nest](), list[Flow](), [np.zeros(0, np.intp)]
        self.parent, self.nest_side = np.full(len(level), NONE), np.arange(len(level))
        self.depth = np.zeros(len(level), np.intp)
        while level:
            members, home = _members(list(map(attrgetter("members"), level)))
            is_flow, is_nest, home = _are(Flow, members), _are(Nest, members), home + len(nests)
            for k in np.flatnonzero(~is_flow & ~is_nest)[:1].tolist():
                complaint = f"lists {shown(members[k])} where a Flow or a Nest belongs."
                raise self.refusal(self.nest_side[home[k]] // 2, complaint)
            nests += level
            flows += compress(members, is_flow.tolist())
            homes.append(home[is_flow])
            level, home = list(compress(members, is_nest.tolist())), home[is_nest]
            self.parent = np.append(self.parent, home)
            self.nest_side = np.append(self.nest_side, self.nest_side[home])
            self.depth = np.append(self.depth, self.depth[home] + 1)
        elasticities = list(map(attrgetter("elasticity"), nests))
        self.elasticity = self._data(elasticities, self.nest_side // 2, lambda k: "elasticity")
        return flows, np.concatenate(homes)

    def _read_flows(self, flows: list[Flow], nest: Indices) -> None:
        order = np.argsort(self.nest_side[nest], kind="stable")
        order = order[~self.algebra.of(_column(flows, 1)).is_zero[order]]
        self.flows: list[Flow] = list(map(flows.__getitem__, order.tolist()))
        self.nest, self.side = nest[order], self.nest_side[nest[order]]
        self.owner, prices = self.side // 2, _column(self.flows, 0)
        if not all(issubclass(kind, VarData) for kind in set(map(type, prices))):
            k = next(k for k, price in enumerate(prices) if not isinstance(price, VarData))
            complaint = f"has a Flow whose price is {shown(prices[k])}. A Flow takes one Var, "
            raise self.refusal(self.owner[k], complaint + "and then a quantity.")
        self.price = self.algebra.of(prices)
        _, first, place = np.unique(self.price.node, return_index=True, return_inverse=True)
        self.prices: list[Any] = [prices[k] for k in np.sort(first).tolist()]
        self.market: Indices = first.argsort().argsort()[place]
        """Of each flow: the place of its price among `prices`."""
        quantities, references = _column(self.flows, 1), _column(self.flows, 2)
        self.quantity = self._data(quantities, self.owner, partial(self._of, "quantity"))
        self.reference = self._data(references, self.owner, partial(self._of, "reference price"))

    def _of(self, what: str, flow: int) -> str:
        return f"{what} of '{self.flows[flow].price.name}'"

    def _recipients(self, given: list[Any]) -> Indices:
        """The consumer that each names, by its income or as itself; NONE if there is none."""
        places = self._places | {id(self.accounts[k]): k for k in self._places.values()}
        return np.fromiter(map(places.get, map(id, given), repeat(NONE)), np.intp, len(given))

    def _read_taxes(self) -> None:
        taxes, flow = _members(list(map(as_members, _column(self.flows, 3))))
        for k in flow[~_are(Tax, taxes)][:1].tolist():
            complaint = (
                f"has a tax on '{self.flows[k].price.name}' that is no Tax(rate, to=income)."
            )
            raise self.refusal(self.owner[k], complaint)
        rate = self._data(
            _column(taxes, 0), self.owner[flow], lambda k: self._of("tax rate", flow[k])
        )
        kept = ~rate.is_zero
        self.taxes: list[Tax] = list(compress(taxes, kept.tolist()))
        self.rate, self.taxed = rate[kept], flow[kept]
        self.collector = self._recipients(_column(self.taxes, 1))

    def _read_needs(self) -> None:
        """Each is part of the demand that has its price."""
        needs, owner = _members([account.subsistence for account in self.accounts])
        for k in np.flatnonzero(~_are(Flow, needs))[:1].tolist():
            raise self.refusal(owner[k], f"lists {shown(needs[k])} where a Flow belongs.")
        sizes = self._data(_column(needs, 1), owner, lambda k: f"subsistence of '{needs[k][0]}'")
        demands: dict[tuple[int, int], list[int]] = {}
        for k in np.flatnonzero(np.isin(self.side, 2 * owner)).tolist():
            demands.setdefault((self.owner[k], id(self.flows[k].price)), []).append(k)
        kept, places = np.flatnonzero(~sizes.is_zero), []
        for k in kept.tolist():
            if len(found := demands.get((owner[k], id(needs[k].price)), [])) != 1:
                raise self.refusal(
                    owner[k],
                    f"has a subsistence of {shown(needs[k].price)}, and {len(found) or 'no'} Flows "
                    "with that price among its demands. Give it one, for all that it consumes.",
                )
            places += found
        self.need = total(sizes[kept], np.array(places, np.intp), len(self.flows))
        self.beyond_needs = self.quantity - self.need
        self.refuse_excessive_needs(self.beyond_needs.factor * self.beyond_needs.is_number)

    def refuse_excessive_needs(
        self, beyond: Vector, aside: Callable[[int], str] = lambda k: ""
    ) -> None:
        for k in np.flatnonzero((beyond < 0) & ~self.need.is_zero)[:1].tolist():
            raise self.refusal(
                self.owner[k],
                f"has a subsistence of '{self.flows[k].price.name}' that is more than its demand"
                f"{aside(k)}. The demand is all that it consumes.",
            )

    def _read_transfers(self) -> None:
        transfers, payer = _members([account.pays for account in self.accounts])
        for k, transfer in zip(payer.tolist(), transfers):
            if type(transfer) is not Transfer:
                raise self.refusal(k, f"pays {shown(transfer)}, which is no Transfer.")
            if all(size is None for size in transfer[1:]):
                raise self.refusal(k, "has a Transfer of no size. Give it a share or an amount.")

        def sizes(name: str) -> Terms:
            given = (getattr(transfer, name) for transfer in transfers)
            items = [0 if size is None else size for size in given]
            return self._data(items, payer, lambda k: f"{name} of a Transfer")

        share, amount, rest = map(sizes, Transfer._fields[1:])
        kept = ~(share.is_zero & amount.is_zero & rest.is_zero)
        self.transfers: list[Transfer] = list(compress(transfers, kept.tolist()))
        self.share, self.amount, self.rest = share[kept], amount[kept], rest[kept]
        self.payer, self.payee = payer[kept], self._recipients(_column(self.transfers, 0))
