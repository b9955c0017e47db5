"""What both of Pyomo's persistent interfaces let a caller say between solves.

Every solve looks at the model as it then is, so news of a change needs no action. Only what the
model does not show is kept: a row that was removed but is still active, a row from outside the
model, and the choice of an objective.
"""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from pyomo.core.base.constraint import Constraint

if TYPE_CHECKING:
    from pyomo_nsolve.frontend.plugin.session import Session
    from pyomo_nsolve.frontend.reading.components import Components


class Persistence:
    _kept: "Session | None" = None
    _instance: Any = None
    _objective: Any = None
    _rows: "dict[Any, bool] | None" = None
    """Whether each constraint was last added or removed."""

    def __getstate__(self) -> dict[str, Any]:
        """What is kept for speed is made again at the next solve."""
        return vars(self) | {"_kept": None, "_last": None}

    def _session(self) -> "Session":
        from pyomo_nsolve.frontend.plugin.session import Session

        self._kept = self._kept or Session()
        self._kept.edited = self._edited
        return self._kept

    def _edited(self, components: "Components") -> "Components":
        if components.block is not self._instance:
            return components
        if (
            (goal := self._objective) is not None
            and goal.parent_block() is not None
            and goal.active
        ):
            components.objectives = [goal]
        if not self._rows:
            return components
        self._rows = {
            row: is_in for row, is_in in self._rows.items() if row.parent_block() is not None
        }
        rows = dict.fromkeys(components.constraints, True) | self._rows
        return components.with_constraints([r for r, is_in in rows.items() if is_in and r.active])

    def _mark(self, rows: Iterable[Any], is_in: bool) -> None:
        self._rows = self._rows or {}
        self._rows.update(dict.fromkeys(rows, is_in))

    def set_instance(self, model: Any, **_: Any) -> None:
        self._instance, self._objective, self._rows = model, None, None

    def has_instance(self) -> bool:
        return self._instance is not None

    def set_objective(self, obj: Any) -> None:
        self._objective = obj

    def add_constraints(self, cons: Iterable[Any]) -> None:
        self._mark(cons, True)

    def remove_constraints(self, cons: Iterable[Any]) -> None:
        self._mark(cons, False)

    def add_block(self, block: Any) -> None:
        self._mark(block.component_data_objects(Constraint, active=True), True)

    def remove_block(self, block: Any) -> None:
        self._mark(block.component_data_objects(Constraint), False)

    def _needs_no_news(self, *_: Any) -> None:
        """The next solve reads variables and Params as they then are."""

    update_variables = update_parameters = _needs_no_news
