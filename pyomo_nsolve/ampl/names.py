"""The names in the `.row` and `.col` files beside an `.nl` file, or else AMPL's generic ones."""

import warnings
from functools import cached_property
from pathlib import Path

from pyomo_nsolve.ampl.header import Header
from pyomo_nsolve.files import decoded


class Names:
    def __init__(self, path: Path, header: Header) -> None:
        self._path, self._header = path, header

    def _listed(self, ending: str, *lengths: int) -> list[str]:
        path = self._path.with_suffix(ending)
        try:
            lines = decoded(path.read_bytes()).splitlines()
        except OSError:
            return []
        names = [name for line in lines if (name := line.strip())]
        if len(names) in lengths:
            return names
        # Left by another model, its names would point at the wrong culprits.
        warnings.warn(
            f"{path} is ignored: it has {len(names):,} names, and should have {lengths[0]:,}.",
            stacklevel=1,
        )
        return []

    @cached_property
    def _columns(self) -> list[str]:
        return self._listed(".col", self._header.variables)

    @cached_property
    def _rows(self) -> list[str]:
        header = self._header
        all_rows = header.rows + header.logical_rows + header.objectives
        return self._listed(".row", all_rows, header.rows)

    def _from_rows(self, place: int, generic: str) -> str:
        return self._rows[place] if place < len(self._rows) else generic

    def variable(self, j: int) -> str:
        return self._columns[j] if self._columns else f"_svar[{j + 1}]"

    def row(self, i: int) -> str:
        return self._from_rows(i, f"_scon[{i + 1}]")

    def logical_row(self, i: int) -> str:
        return self._from_rows(self._header.rows + i, f"_slogcon[{i + 1}]")

    def objective(self, i: int) -> str:
        place = self._header.rows + self._header.logical_rows + i
        return self._from_rows(place, f"_sobj[{i + 1}]")
