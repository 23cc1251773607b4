"""Work done once for each distinct place, and remembered between calls within a budget.

The engine asks about the same few thousand hypocentres and sites in millions of rows, magnitude
after magnitude. Sorting each call's rows to find them would cost more than an ergodic GSIM does.
"""

from collections.abc import Callable, Hashable
from typing import NamedTuple

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.compiled import njit


class Distinct(NamedTuple):
    """The distinct rows of some columns in the order met, where each is first, and every row's."""

    keys: Array
    first: Array
    slot: Array

    @classmethod
    def of(cls, *columns: Array) -> "Distinct":
        keys = np.empty((len(columns[0]), len(columns)))
        for position, column in enumerate(columns):
            keys[:, position] = column
        first, slot = _number(keys.view(np.uint64))
        return cls(keys[first], first, slot)


class Recalled(NamedTuple):
    """A table, which must not be written to, and each key's row in it."""

    table: Array
    row: Array

    @property
    def values(self) -> Array:
        return self.table[self.row]


class Memory:
    """One array of values for each key, under any number of names.

    When it is full it forgets every other entry. Forgetting the oldest would lose each just
    before its next use, in a job that goes round more places than there is room for.
    """

    def __init__(self, most_bytes: float) -> None:
        self._most_bytes = most_bytes
        self._shelves: dict[Hashable, _Shelf] = {}

    @property
    def nbytes(self) -> int:
        return sum(shelf.nbytes for shelf in self._shelves.values())

    def count(self, name: Hashable) -> int:
        return self._shelves[name].count if name in self._shelves else 0

    def recall(self, name: Hashable, keys: Array, compute: Callable[[Array], Array]) -> Recalled:
        """For distinct rows of `keys`. `compute` gets the positions of those that are unknown."""
        words = np.ascontiguousarray(keys, float).view(np.uint64)
        shelf = self._shelves.get(name)
        row = shelf.find(words) if shelf else np.full(len(words), -1, np.int32)
        new = np.flatnonzero(row < 0)
        if shelf and not len(new):
            return Recalled(shelf.values, row)
        values = compute(new)
        shelf = shelf or _Shelf(words[:0], values[:0])
        row[new] = shelf.add(words[new], values)
        self._shelves[name] = shelf
        while self.nbytes > self._most_bytes:
            for other in list(self._shelves):
                if (halved := self._shelves.pop(other).halved()).count:
                    self._shelves[other] = halved
        return Recalled(shelf.values, row)


class _Shelf:
    """A hash table. Its spare rows are never written, so they take up no memory."""

    def __init__(self, words: Array, values: Array) -> None:
        self.count, self.nbytes = 0, 0
        self._words, self.values, self._table = words[:0], values[:0], np.full(1, -1, np.int32)
        self.add(words, values)

    def find(self, words: Array) -> Array:
        return _find(words, self._words, self._table)

    def add(self, words: Array, values: Array) -> Array:
        start, end = self.count, self.count + len(words)
        entered = start
        if end > len(self.values):
            self._words, self.values = (
                _grown(a[:start], 2 * end) for a in (self._words, self.values)
            )
            self._table, entered = np.full(1 << (3 * end).bit_length(), -1, np.int32), 0
        self._words[start:end], self.values[start:end] = words, values
        _enter(self._words, self._table, entered, end)
        self.count, self.nbytes = end, self.nbytes + words.nbytes + values.nbytes
        return np.arange(start, end)

    def halved(self) -> "_Shelf":
        return _Shelf(self._words[1 : self.count : 2], self.values[1 : self.count : 2])


def _grown(rows: Array, length: int) -> Array:
    grown = np.empty((length, *rows.shape[1:]), rows.dtype)
    grown[: len(rows)] = rows
    return grown


@njit(cache=True)
def _number(words: Array) -> tuple[Array, Array]:
    size = 16
    while size < 2 * len(words):
        size *= 2
    table = np.full(size, -1, np.int32)
    first, slot, count = np.empty(len(words), np.int32), np.empty(len(words), np.int32), 0
    for row in range(len(words)):
        if row and _same(words, row, words, row - 1):
            slot[row] = slot[row - 1]
            continue
        position = _position(words, row, words, table)
        if table[position] < 0:
            table[position], first[count], slot[row] = row, row, count
            count += 1
        else:
            slot[row] = slot[table[position]]
    return first[:count], slot


@njit(cache=True)
def _find(words: Array, known: Array, table: Array) -> Array:
    found = np.empty(len(words), np.int32)
    for row in range(len(words)):
        found[row] = table[_position(words, row, known, table)]
    return found


@njit(cache=True)
def _enter(known: Array, table: Array, start: int, end: int) -> None:
    for row in range(start, end):
        table[_position(known, row, known, table)] = row


@njit(cache=True, forceinline=True, _nrt=False)
def _position(words: Array, row: int, known: Array, table: Array) -> int:
    """Where the table holds this row, or else would: open addressing."""
    mixed = np.uint64(0)
    for column in range(words.shape[1]):
        mixed ^= words[row, column]
        mixed = (mixed ^ (mixed >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)
    position = int(np.int64(mixed >> np.uint64(33))) & (len(table) - 1)
    while table[position] >= 0 and not _same(words, row, known, table[position]):
        position = (position + 1) & (len(table) - 1)
    return position


@njit(cache=True, forceinline=True, _nrt=False)
def _same(words: Array, row: int, known: Array, other: int) -> bool:
    differing = np.uint64(0)
    for column in range(words.shape[1]):
        differing |= words[row, column] ^ known[other, column]
    return not differing
