"""Which of many objects have been met before, by whole arrays."""

from typing import Any

import numpy as np

from pyomo_nsolve.linalg.arrays import Indices, Vector

GRAIN = object.__basicsize__.bit_length()
"""Objects that hold anything lie two bare objects apart, so these last bits tell none apart."""

PAGE = 12
"""The further bits, which address an object within a page of the table."""

_NOBODY = np.iinfo(np.int32).max


def addresses(objects: Vector) -> Indices:
    """The `id` of each in an array of objects, without a call for each."""
    return np.frombuffer(objects.tobytes(), np.intp)


def distinct_objects(objects: list[Any]) -> list[Any]:
    """By identity, in the order in which they first occur."""
    keys = addresses(np.fromiter(objects, object, len(objects)))
    if np.diff(np.sort(keys)).all():
        return objects
    return [objects[k] for k in np.sort(np.unique(keys, return_index=True)[1]).tolist()]


class Identities:
    """A number for each object, in a table with a slot for each address of the pages met so far.

    The objects must outlive it.
    """

    def __init__(self) -> None:
        self._pages = np.array([np.iinfo(np.intp).max])  # In order. The last is only a stop.
        self._starts = np.zeros(1, np.intp)
        self._table = np.zeros(0, np.int32)

    def earliest(self, addresses: Indices, numbers: Indices) -> Indices:
        """For each object, the least number that it had when it was first met."""
        slots = self._slots(addresses)
        new = (self._table[slots] == _NOBODY).nonzero()[0]
        np.minimum.at(self._table, slots[new], numbers[new].astype(np.int32))
        return self._table[slots]

    def _slots(self, addresses: Indices) -> Indices:
        pages = addresses >> GRAIN + PAGE
        places = self._pages.searchsorted(pages)
        if (is_new := self._pages[places] != pages).any():
            self._add(np.unique(pages[is_new]))
            places = self._pages.searchsorted(pages)
        return self._starts[places] + (addresses >> GRAIN & (1 << PAGE) - 1)

    def _add(self, pages: Indices) -> None:
        used = len(self._pages) - 1 << PAGE
        starts = used + (np.arange(len(pages)) << PAGE)
        if (needed := used + (len(pages) << PAGE)) > len(self._table):
            table = np.empty(2 * needed, np.int32)
            table[:used], self._table = self._table[:used], table
        self._table[used:needed] = _NOBODY
        order = (pages := np.concatenate([self._pages, pages])).argsort(kind="stable")
        self._pages, self._starts = pages[order], np.concatenate([self._starts, starts])[order]
