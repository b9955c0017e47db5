"""The Pyomo components Sector and Consumer."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, ClassVar

import numpy as np
from pyomo.core.base.component import ActiveComponentData, ComponentBase, ModelComponentFactory
from pyomo.core.base.global_set import UnindexedComponent_index
from pyomo.core.base.initializer import Initializer
from pyomo.core.base.var import VarData

from pyomo_nsolve.errors import ModelError
from pyomo_nsolve.frontend.economy.algebra import Terms
from pyomo_nsolve.frontend.economy.benchmark import Record, lend_starts, recorded, upgraded
from pyomo_nsolve.frontend.economy.books import Books
from pyomo_nsolve.frontend.economy.nests import Flow, as_members, as_nest, written
from pyomo_nsolve.frontend.indexed import Declaration
from pyomo_nsolve.frontend.reading.subexpressions import shown


class AccountData(ActiveComponentData):
    """A variable, with what is bought and sold on its account."""

    # Pickles hold the slots in this order.
    __slots__ = ("_books", "benchmark", "is_written", "purchases", "sales", "variable")
    __autoslot_mappers__: ClassVar[dict[str, Any]] = {"_books": lambda encodes, books: None}
    PARTS: ClassVar[tuple[str, ...]]
    """The arguments that give the variable, the purchases and the sales, and any others."""
    IS_CONSUMER: ClassVar[bool]
    pays: tuple[Any, ...] = ()
    subsistence: tuple[Any, ...] = ()

    def __init__(self, component: Any = None) -> None:
        ActiveComponentData.__init__(self, component)
        self.is_written = False
        """Whether a transformation has put its conditions in the model."""
        self.benchmark: Any = Record()
        self._declare(None, {})

    def __setstate__(self, state: list[Any]) -> None:
        """Release 0.2.0 had no transfers or subsistence, and a shorter record of the benchmark."""
        slots = self.__auto_slots__.slots
        if is_old := isinstance(state[slots.index("benchmark")], list):
            end = slots.index("variable") + 1
            state[end:end] = [()] * (len(slots) - end)
        super().__setstate__(state)
        if is_old:
            self.benchmark = upgraded(self, self.benchmark)

    @property
    def title(self) -> str:
        return f"{self.ctype.__name__} '{self.name}'"

    def set_value(self, value: Any) -> None:
        """Take a dict of the arguments that the component takes."""
        value = value._given if isinstance(value, Account) else value
        if not isinstance(value, Mapping) or not value.keys() <= set(self.PARTS):
            raise ModelError(f"{self.title} takes a dict with the keys {', '.join(self.PARTS)}.")
        if not isinstance(variable := value.get(self.PARTS[0]), VarData):
            raise ModelError(
                f"{self.title} has {shown(variable)} as its {self.PARTS[0]}. Give one Var."
            )
        self._declare(variable, value)
        self.benchmark = self.benchmark.followed_by(recorded(self))

    def _declare(self, variable: Any, parts: Mapping[str, Any]) -> None:
        self.variable = variable
        self.purchases = as_nest(parts.get(self.PARTS[1]), int(self.IS_CONSUMER))
        self.sales = as_nest(parts.get(self.PARTS[2]), 0)
        self._books: Books | None = None

    def _own_books(self) -> Books:
        """Its variables then have values, so that what is made from the books can be read."""
        self._books = books = self._books or Books([self])
        if self.pays and self.variable.value is None:  # Transfers may depend on other incomes.
            lend_starts(Books([self, *(a for a in accounts_in(self.model()) if a is not self)]))
        if any(x._value is None for x in (self.variable, *books.table.prices)):
            lend_starts(books)
        return books

    def _expression(self, terms: Callable[[Books], Terms]) -> Any:
        with np.errstate(all="ignore"):
            return (books := self._own_books()).pyomo(terms(books))[0]

    def _quantity(self, side: int, which: Any) -> Any:
        def is_meant(flow: Flow) -> bool:
            return flow is which or flow.price is which

        if not any(map(is_meant, (self.purchases, self.sales)[side].flows())):
            name = shown(which.price if type(which) is Flow else which)
            raise ModelError(f"{self.title} has no {name} among its {self.PARTS[1 + side]}.")
        table, each = (books := self._own_books()).table, books.quantity_expressions
        meant = [k for k, flow in enumerate(table.flows) if is_meant(flow)]
        return sum(each[k] for k in meant if table.side[k] == side)

    def demand(self, which: Any) -> Any:
        """An expression for the quantity bought: of one Flow, or of all that have this price."""
        return self._quantity(0, which)

    def supply(self, which: Any) -> Any:
        """An expression for the quantity sold: of one Flow, or of all that have this price."""
        return self._quantity(1, which)


class SectorData(AccountData):
    __slots__ = ()
    PARTS, IS_CONSUMER = ("level", "inputs", "outputs"), False

    @property
    def unit_cost(self) -> Any:
        """An expression for the cost of running at the level 1, with taxes."""
        return self._expression(lambda books: books.cost)

    @property
    def unit_revenue(self) -> Any:
        """An expression for the revenue at the level 1, after taxes."""
        return self._expression(lambda books: books.revenue)


class ConsumerData(AccountData):
    __slots__ = ("pays", "subsistence")
    PARTS, IS_CONSUMER = ("income", "demands", "endowments", "pays", "subsistence"), True

    def _declare(self, variable: Any, parts: Mapping[str, Any]) -> None:
        super()._declare(variable, parts)
        self.pays, self.subsistence = (as_members(parts.get(name)) for name in self.PARTS[3:])

    @property
    def welfare(self) -> Any:
        """An expression for its utility, which is 1 in the benchmark, and 0 at subsistence."""
        return self._expression(lambda books: books.welfare)

    @property
    def equivalent_variation(self) -> Any:
        """An expression for the gift, at the benchmark's prices, that is worth the change."""
        return self._expression(lambda books: (books.welfare - 1) * books.value)

    @property
    def price_index(self) -> Any:
        """An expression for Laspeyres's index of its benchmark basket, with taxes."""
        if not self._own_books().is_buyer[0]:
            raise ModelError(f"{self.title} demands nothing, so it has no price index.")
        return self._expression(lambda books: books.basket / books.declared)


class Account(Declaration):
    """What Sector and Consumer have in common."""

    _FORMS: ClassVar[tuple[type, type]]
    """The scalar class and the indexed one."""

    def __new__(cls, *indices: Any, **keywords: Any) -> Any:
        return super().__new__(cls._FORMS[bool(indices)] if "_FORMS" in vars(cls) else cls)

    def __init__(self, *indices: Any, rule: Any = None, **keywords: Any) -> None:
        parts = self._ComponentDataClass.PARTS
        self._given = {part: keywords.pop(part) for part in parts if part in keywords}
        if rule is not None and self._given:
            raise ModelError(f"Give either a rule or {', '.join(parts)}, and not both.")
        keywords.setdefault("ctype", next(c for c in type(self).mro() if "_FORMS" in vars(c)))
        Declaration.__init__(self, *indices, **keywords)
        self._rule = Initializer(rule)

    def _part(self, given: Any, index: Any) -> Any:
        if isinstance(given, Mapping) or (isinstance(given, ComponentBase) and given.is_indexed()):
            return given[index] if self.is_indexed() else given
        if not callable(given) or isinstance(given, ComponentBase):
            return given
        indices = () if not self.is_indexed() else index if type(index) is tuple else (index,)
        return given(self.parent_block(), *indices)

    def _read_arguments(self) -> None:
        given, self._given = self._given, {}
        for index in self.index_set() if given else ():
            self[index] = {name: self._part(part, index) for name, part in given.items()}

    def _pprint(self) -> tuple[Any, ...]:
        def rows(index: Any, member: Any) -> Iterator[list[Any]]:
            more = [written(member.pays), written(member.subsistence)] * member.IS_CONSUMER
            yield [member.variable, member.purchases, member.sales, *more, member.active]

        heads = *map(str.title, self._ComponentDataClass.PARTS), "Active"
        return self._facts(), self._data.items(), heads, rows


@ModelComponentFactory.register("A sector of an economy, solved by nsolve.")
class Sector(Account):
    """An activity with constant returns, which runs only if it breaks even.

    Args:
        *indices: The index sets, as for any component.
        level: The Var that says how much it runs. At 1, its flows are those of the benchmark.
        inputs: A Nest, a Flow, or a list of them, which is a Nest of elasticity 0.
        outputs: The same.
        rule: In place of these three: gives a dict of them for each member, or `Skip`.

    Each of the three may itself be a rule, a dict by index, or an indexed Var.
    """

    _ComponentDataClass = SectorData


@ModelComponentFactory.register("A consumer of an economy, solved by nsolve.")
class Consumer(Account):
    """A household or a government, which spends what its endowments and taxes bring in.

    Args:
        *indices: The index sets, as for any component.
        income: The Var that is its income, before what it `pays`.
        demands: A Nest, a Flow, or a list of them, which is a Nest of elasticity 1.
        endowments: Flows. A quantity may be negative, and may depend on variables.
        pays: A Transfer, or several. A consumer without demands passes all of its income on.
        subsistence: Flows: the part of `demands` that is bought first, as in Stone and Geary.
        rule: In place of these five: gives a dict of them for each member, or `Skip`.

    Each of the five may itself be a rule, a dict by index, or an indexed Var.
    """

    _ComponentDataClass = ConsumerData


class _Scalar:
    """The component that is its own one member."""

    __slots__ = ()

    def __init__(self: Any, *indices: Any, **keywords: Any) -> None:
        AccountData.__init__(self, self)
        Account.__init__(self, *indices, **keywords)
        self._index = UnindexedComponent_index

    def set_value(self: Any, value: Any) -> None:
        AccountData.set_value(self, value)
        self._data[None] = self


class ScalarSector(_Scalar, SectorData, Sector):
    pass


class IndexedSector(Sector):
    pass


class ScalarConsumer(_Scalar, ConsumerData, Consumer):
    pass


class IndexedConsumer(Consumer):
    pass


Sector._FORMS, Consumer._FORMS = (ScalarSector, IndexedSector), (ScalarConsumer, IndexedConsumer)


def accounts_in(model: Any) -> list[Any]:
    """The sectors and consumers that take part in its equilibrium."""
    members = model.component_data_objects((Sector, Consumer), descend_into=True)
    inside = set(map(id, model.block_data_objects(active=True)))
    return [m for m in members if (m.active or m.is_written) and id(m.parent_block()) in inside]
