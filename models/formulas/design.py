"""`Design`: what a formula means for one data set, so that it means the same under new conditions."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ...data.errors import DataError, UsageError
from ...data.lifedata import LifeData
from . import doubts, lookup
from .algebra import expand
from .collinearity import check_rank
from .columns import Cells, Columns, hints, listed, places_among, quoted
from .factors import Category, Numeric
from .indicators import Pairs, find_pairs
from .layout import Product, fill, lay_out
from .parsing import parse
from .ranges import Within, outside, ranges_within
from .transforms import Expression, evaluate, names_in

_NEW_SHOWN = 3


@dataclass(frozen=True)
class Design:
    """A formula's columns, and what was seen of the data. Make one with `learn`."""

    text: str
    """The right-hand side as the user gave it, with its "~"."""
    products: list[Product]
    offsets: list[Expression]
    ranges: dict[str, tuple[float, float]]
    """The lowest and highest value tested of each column that is used as numbers."""
    levels: dict[str, list[str]]
    """The sorted levels of each column that is used as a fixed category."""
    groups: dict[str, list[str]]
    """The sorted levels of the column in each (1 | column)."""
    doubts: list[str]
    """Sentences to raise as warnings."""
    within: list[Within]
    pairs: Pairs = field(default_factory=dict, compare=False)
    """Only the default priors need these, so they are not saved."""

    @cached_property
    def labels(self) -> list[str]:
        """One for each column of the matrix, "Intercept" first if there is one."""
        return [column.label for column in self.products]

    @cached_property
    def terms(self) -> dict[str, list[int]]:
        """Each term's columns."""
        terms: dict[str, list[int]] = {}
        for index, column in enumerate(self.products):
            terms.setdefault(column.term, []).append(index)
        return terms

    @property
    def variables(self) -> dict[str, tuple[float, float] | list[str]]:
        """Each data column of the fixed terms: its range as a tuple or, if it is a category, a list of levels."""
        return {**self.ranges, **self.levels}

    def matrix(self, columns: Mapping[str, np.ndarray], rows: int) -> np.ndarray:
        """Floats over (row, label), in the data's own units. A single value stands for every row."""
        return fill(self.products, self.levels, self._read(columns, rows))

    def offset(self, columns: Mapping[str, np.ndarray], rows: int) -> np.ndarray | float:
        """What the formula adds to the log of life with no coefficient: -ln(kelvin) for each Eyring factor."""
        table = self._read(columns, rows)
        return sum((evaluate(offset, table, "eyring") for offset in self.offsets), 0.0)

    def group_codes(self, name: str, values: np.ndarray) -> np.ndarray:
        """Each value's index into `groups[name]`; -1 if it is missing, or was not in the data."""
        if name not in self.groups:
            raise UsageError(f"The formula {self.text!r} has no term (1 | {quoted(name)}).")
        return Cells.read(name, np.ravel(values)).index(self.groups[name])

    def outside(self, columns: Mapping[str, np.ndarray]) -> list[str]:
        """Sentences for those of these numeric columns that have values beyond those tested."""
        given = self._read(columns, max((np.size(columns[name]) for name in columns), default=0))
        return [
            sentence
            for name, ends in self.ranges.items()
            if given.matches(name)
            for sentence in outside(name, ends, self.within, self.levels, given)
        ]

    def new_groups(self, columns: Mapping[str, np.ndarray]) -> list[str]:
        """A sentence for each group's column that names levels which the data lack. A missing value names none."""
        sentences = []
        given = self._read(columns, 0)
        for name, levels in self.groups.items():
            named = Cells.read(name, np.ravel(columns[given.resolve(name)])).levels() if given.matches(name) else []
            if new := [label for label, at in zip(named, places_among(levels, named), strict=True) if at < 0]:
                # Those that may be slips go first.
                pairs = sorted(zip(new, hints(new, levels), strict=True), key=lambda pair: not pair[1])
                shown = ", ".join(f"{label!r}{hint}" for label, hint in pairs[:_NEW_SHOWN])
                more = f" or {len(new) - _NEW_SHOWN:,} more" if len(new) > _NEW_SHOWN else ""
                sentences.append(
                    f"The data have no {name} {shown}{more}, so {'each' if new[1:] else 'it'} is taken as a new {name}."
                )
        return sentences

    def find(self, name: str) -> list[int]:
        """The columns of a label or a term, however it is spaced or cased; empty if there is no such one."""
        return lookup.find(name, self.labels, self.terms)

    def _read(self, columns: Mapping[str, np.ndarray], rows: int) -> Columns:
        return Columns(columns, rows, reserved={*self.variables, *self.groups})


def learn(text: str, data: LifeData, with_priors: Iterable[str] = ()) -> tuple[Design, np.ndarray]:
    """Read a formula and check it against the data. Gives the design, and its matrix for these data.

    `with_priors` names the terms and labels to which the user gave priors.
    """
    columns = Columns(data.columns, len(data), orders=data.orders)
    parsed = parse(text, columns)
    terms = expand(parsed.algebra, tuple(isinstance(factor, Category) for factor in parsed.factors))
    if not terms and not parsed.groups:
        raise UsageError(f'The formula {text!r} leaves no terms. Write "~ 1" for an intercept alone.')
    used = [parsed.factors[number] for number in sorted({number for term in terms for number in term.factors})]
    numerics = [factor for factor in used if isinstance(factor, Numeric)]
    # Rows without units were not tested, and tell nothing.
    tested = slice(None) if data.count.all() else data.rows("any")

    ranges = _ranges(numerics, columns, tested)
    levels = {factor.name: _levels(factor.name, columns) for factor in used if isinstance(factor, Category)}
    groups = {name: _levels(name, columns) for name in parsed.groups}
    codes = {name: columns.codes(name, known) for name, known in levels.items()}
    for name in levels:
        _refuse_empty_levels(name, levels[name], codes[name][tested])
    products = lay_out(terms, parsed.factors, levels)
    _refuse_fixed_groups(products, groups)
    matrix = fill(products, levels, columns)
    check_rank(matrix, products, np.flatnonzero(data.count), codes.values())

    text = text.strip() if text.lstrip().startswith("~") else f"~ {text.strip()}"
    offsets = [factor.offset for factor in numerics if factor.offset]
    pairs = find_pairs(products, levels, columns, tested)
    within = ranges_within(products, levels, pairs, columns, tested)
    design = Design(text, products, offsets, ranges, levels, groups, [], within, pairs)

    found, failed = [], data.rows("failed")
    # There is no need to ask for a prior that was given, or to name levels when nothing failed at all.
    given = {index for name in with_priors for index in design.find(name)}
    by_default = [column for index, column in enumerate(products) if index not in given] if failed.any() else []
    for name in levels:
        if any(name in dict(column.levels) for column in by_default):
            found += doubts.without_failures(name, levels[name], codes[name][failed])
    for factor in numerics:
        if factor.expression in pairs and any(column.expressions == (factor.expression,) for column in by_default):
            found += doubts.value_without_failures(factor, columns, tested, failed)
    for name, known in (levels | groups).items():
        found += doubts.missing_as_level(name, known)
    for name in dict.fromkeys(name for factor in numerics for name in factor.assumed_celsius):
        found += doubts.temperature_unit(name)
    for name in ranges:
        found += doubts.decimal_comma(name, columns)
    return replace(design, doubts=found), matrix


def _ranges(factors: list[Numeric], columns: Columns, tested: slice | np.ndarray) -> dict[str, tuple[float, float]]:
    ranges = {}
    for factor in factors:
        names = names_in(factor.expression)
        for name in names:
            values = columns.numbers(name)[tested]
            ranges[name] = (float(values.min()), float(values.max()))
        # One constant column does no harm in I(volts / thickness).
        if all(ranges[name][0] == ranges[name][1] for name in names):
            raise _constant(names[0], f"{ranges[names[0]][0]:g}")
    return ranges


def _levels(name: str, columns: Columns) -> list[str]:
    levels = columns.levels(name)
    if len(levels) == 1:
        raise _constant(name, repr(levels[0]))
    return levels


def _constant(name: str, value: str) -> DataError:
    return DataError(
        f"{name!r} is constant: it is {value} for every unit, so its effect cannot be estimated. "
        "Drop it from the formula."
    )


def _refuse_empty_levels(name: str, levels: list[str], codes: np.ndarray) -> None:
    empty = [levels[index] for index in np.flatnonzero(np.bincount(codes, minlength=len(levels)) == 0)]
    if empty:
        raise DataError(f"{name!r} is {listed(empty)} only in rows with a count of 0. Remove those rows.")


def _refuse_fixed_groups(products: list[Product], groups: dict[str, list[str]]) -> None:
    for column in products:
        if len(column.levels) == 1 and not column.expressions and (name := column.levels[0][0]) in groups:
            raise UsageError(
                f"The terms {column.term} and (1 | {quoted(name)}) are collinear: both give each level of "
                f"{name!r} an effect. Keep one of them."
            )
