"""A batch's rows as changes to its problem, one at a time or in groups of one structure."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from symodels.analysis.batch.base import Base, Target
from symodels.contract import Solvable
from symodels.errors import InputError, excerpt, located
from symodels.files.grids import Uncomputed, folded
from symodels.files.problems import parse_toml
from symodels.files.tables import Array, Table
from symodels.inputs.keys import Number

#: A number in a formula. Exponents stay as typed, since they may be part of its shape.
_LITERAL = re.compile(
    r"(?:\^|\*\*)[\s(+-]*[\d.]+|(?<![\w.])((?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)(?![\w.])"
)
_NUMBER, _EMPTY = 0, 1

#: Keys and parameters.
Changes = tuple[dict[str, Any], dict[str, Any]]


@dataclass(frozen=True)
class Column:
    """`kinds` is equal for rows whose cells differ in their numbers at most."""

    cells: Array
    numbers: Array
    kinds: Array


class Group(NamedTuple):
    """Rows of one structure: one of them as a problem, and the numbers of all."""

    positions: Array
    problem: Solvable
    numbers: dict[str, Array]


class Items:
    """The rows of a table, read against a problem."""

    def __init__(self, base: Base, table: Table, ignore: Collection[str] = ()) -> None:
        self.base, self.table = base, table
        with located(table.source):
            skipped = {table.find(name) for name in ignore}
            # A name that appears twice is read as "name (2)".
            names = [n for n in table.columns if not skipped & {n, re.sub(r" \(\d+\)$", "", n)}]
            self.ids = self._ids(next((n for n in names if folded(n) == "id"), None))
            self.columns = self._columns([name for name in names if folded(name) != "id"])
        base.check(self.columns)
        self._lengths = self._list_lengths()

    def _ids(self, name: str | None) -> Array:
        table = self.table
        numbers = np.arange(1, table.size + 1)
        if name is None:
            return numbers
        ids = table.labels(name)
        return np.where(table.is_empty(name), numbers.astype(str), ids) if table.source else ids

    def _columns(self, names: list[str]) -> dict[Target, Column]:
        base, table = self.base, self.table
        keys = {name: target for name in names if (target := base.key_target(name))}
        read = {name: self._column(name, target) for name, target in keys.items()}
        samples = []
        for name, column in read.items():
            kinds, firsts = np.unique(column.kinds, return_index=True)
            samples += [(keys[name].name, column.cells[i]) for i in firsts[kinds > _EMPTY]]
        parameters = base.names(samples)
        columns: dict[Target, Column] = {}
        for name in names:
            if name not in keys:
                table.require_legible([name])
            target = base.target(name, parameters)
            if target in columns:
                raise InputError(f"two columns give {excerpt(name)}. Keep one.")
            columns[target] = self._column(name, target) if target.is_parameter else read[name]
        return columns

    def _column(self, name: str, target: Target) -> Column:
        cells, numbers = self.table.columns[name], self.table.numbers(name)
        empty, default = self.table.is_empty(name), self.base.default(target)
        kinds = np.where(empty, _EMPTY, _NUMBER)
        if type(default) in (int, float) and not target.entry and abs(default) < 1e308:
            numbers, kinds = np.where(empty, default, numbers), np.full(len(cells), _NUMBER)
        shapes: dict[Any, int] = {}
        lifts = self._lifts(target)
        for i in np.flatnonzero(~np.isfinite(numbers) & ~empty).tolist():
            cell = cells[i]
            shape = i if not isinstance(cell, str) else _skeleton(cell, "#{}") if lifts else cell
            kinds[i] = shapes.setdefault(shape, len(shapes) + 2)
        return Column(cells, numbers, kinds)

    def _lifts(self, target: Target) -> bool:
        """Whether the numbers inside a column's formulas can be solved as arrays."""
        is_key = not target.is_parameter and not target.entry
        return is_key and isinstance(self.base.keys[target.name], Number)

    def _list_lengths(self) -> dict[str, int]:
        """Columns 1 to n are a whole list. Any other choice changes entries of the problem's."""
        lengths = {}
        for name in dict.fromkeys(target.name for target in self.columns if target.entry):
            entries = [t.entry for t in self.columns if t.name == name and t.entry]
            own = self.base.default(Target(name))
            lengths[name] = max(entries)
            if isinstance(own, list | tuple) and len(own) > max(entries):
                if len(entries) == max(entries) > 1:
                    self.table.notes.append(
                        f"The table's {len(entries)} columns of {name} replace the problem's "
                        f"list of {len(own)}."
                    )
                else:
                    lengths[name] = len(own)
        return lengths

    def changes(self, position: int) -> Changes:
        """What one row changes."""
        if position in self.table.faults:
            raise InputError(self.table.faults[position])
        return self._assembled(self._cells(position))

    def _cells(self, position: int) -> dict[Target, Any]:
        cells: dict[Target, Any] = {}
        for target, column in self.columns.items():
            kind, cell = column.kinds[position], column.cells[position]
            if kind == _NUMBER:
                number = float(column.numbers[position])
                cells[target] = int(number) if number % 1 == 0 and abs(number) < 1e15 else number
            elif isinstance(cell, Uncomputed):
                raise InputError(f"{target.name}: {cell.complaint}")
            elif isinstance(cell, str) and cell.startswith("["):
                with located(target.name):
                    cells[target] = parse_toml(f"list = {cell}")["list"]
            elif isinstance(cell, str) and cell.lower() in ("n/a", "#n/a", "n.a."):
                raise InputError(
                    f"{target.name}: {cell!r} is no value. Give one, or leave the cell empty "
                    "to keep the problem's."
                )
            elif kind != _EMPTY:
                cells[target] = cell.tolist() if hasattr(cell, "tolist") else cell
        return cells

    def _assembled(self, cells: Mapping[Target, Any]) -> Changes:
        """Cells, or whole columns, as keys and parameters, with each list put together."""
        keys = {t.name: v for t, v in cells.items() if not t.is_parameter and not t.entry}
        spread = {target.name for target in cells if target.entry}
        own = {name: keys.get(name, self.base.default(Target(name))) for name in self.base.keys}
        lists = {name: list(v) for name, v in own.items() if isinstance(v, list | tuple)}
        lists |= {name: lists[name][: self._lengths[name]] for name in spread & lists.keys()}
        filled = max((target.entry for target in cells), default=0)
        longest = max([filled, *map(len, lists.values())])
        for name in sorted(spread):
            rest = lists.get(name, [] if own[name] is None else [own[name]] * longest)
            entries = dict(enumerate(rest, 1))
            entries |= {t.entry: v for t, v in cells.items() if t.name == name and t.entry}
            for gap in (i for i in range(1, max(*entries, filled) + 1) if i not in entries):
                raise InputError(f"{name}_{gap} has no value, here or in the problem.")
            keys[name] = [entries[i] for i in sorted(entries)]
        return keys, {t.name: v for t, v in cells.items() if t.is_parameter}

    def groups(self, least: int) -> Iterator[Group]:
        """The groups of at least so many rows that differ only in numbers."""
        codes = np.zeros(self.table.size, int)
        codes[list(self.table.faults)] = 1 + np.arange(len(self.table.faults))
        for column in self.columns.values():
            if column.kinds.any():
                codes = np.unique(
                    codes * (column.kinds.max() + 1) + column.kinds, return_inverse=True
                )[1]
        order = np.argsort(codes, kind="stable")
        for positions in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
            if len(positions) >= least and (group := self._group(positions)):
                yield group

    def _group(self, positions: Array) -> Group | None:
        for skipped, position in enumerate(positions.tolist()):
            try:
                self.base.problem(*self.changes(position))
                return self._group_like(position, positions[skipped:])
            except InputError:
                continue  # it is reported when it is solved alone
        return None

    def _group_like(self, first: int, positions: Array) -> Group | None:
        cells = self._cells(first)
        arrays = dict(cells)
        for target, column in self.columns.items():
            if column.kinds[first] == _NUMBER:
                arrays[target] = column.numbers[positions]
            elif self._lifts(target) and isinstance(cells.get(target), str):
                if len(set(texts := column.cells[positions].tolist())) == 1:
                    continue
                name = f"_{target.name}_{{}}"
                cells[target] = arrays[target] = _skeleton(texts[0], name)
                literals = np.array([_literals(text) for text in texts])
                for i, values in enumerate(np.ascontiguousarray(literals.T)):
                    lifted = Target(name.format(i), is_parameter=True)
                    cells[lifted], arrays[lifted] = float(values[0]), values
        keys, parameters = self._assembled(arrays)
        numbers = {}
        if not parameters.keys().isdisjoint(self.base.keys):
            return None  # the arrays go by name alone
        for name, value in (keys | parameters).items():
            if isinstance(value, np.ndarray):
                numbers[name] = value
            elif isinstance(value, list) and any(isinstance(v, np.ndarray) for v in value):
                if not all(isinstance(v, np.ndarray | int | float) for v in value):
                    return None
                numbers[name] = np.column_stack(np.broadcast_arrays(*value))
        return Group(positions, self.base.problem(*self._assembled(cells)), numbers)


def _skeleton(text: str, name: str) -> str:
    """A formula with a numbered name in place of each number."""
    if not text.isascii() or "#" in text or text.startswith("["):
        return f" {text}"
    count = iter(range(len(text)))
    return _LITERAL.sub(lambda found: name.format(next(count)) if found[1] else found[0], text)


def _literals(text: str) -> list[float]:
    return [float(literal) for literal in _LITERAL.findall(text) if literal]
