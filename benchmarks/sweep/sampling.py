"""Simulate lives from the oracle's laws, and watch them as a test or a fleet would."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from .catalogue import PROFILES, STEP_STARTS, Columns, Model, Values
from .laws import Array, Law

Rng = np.random.Generator
ROW_KINDS = ("exact", "right", "left", "interval", "one look", "grouped")
LOTS = ("A7", "B2", "C1", "D9", "E4", "F3")
FLEET = 20_000
"""So many units are young, and only about one in a hundred has failed."""


@dataclass(frozen=True)
class Censoring:
    """`rows` is one of ROW_KINDS or "mixed", and `entry` and `truncation` are "none", "some" or "all"."""

    rows: str
    entry: str = "none"
    causes: str = "known"
    truncation: str = "none"


@dataclass
class Rows:
    """`causes` is over (row, label), and holds what each row leaves possible."""

    lower: Array
    upper: Array
    count: Array
    entry: Array
    truncated_at: Array
    causes: Array
    columns: dict[str, Array] = field(default_factory=dict)

    @property
    def failed(self) -> Array:
        return np.isfinite(self.upper)

    @property
    def failures(self) -> int:
        return int(self.count[self.failed].sum())

    @property
    def last_seen(self) -> Array:
        return np.where(self.failed, self.upper, self.lower)

    @property
    def typical_age(self) -> float:
        """The geometric mean of the ages at which the units were last seen."""
        return float(np.exp(np.average(np.log(self.last_seen), weights=self.count)))

    def merged(self) -> "Rows":
        codes = [np.unique(column, return_inverse=True)[1] for column in self.columns.values()]
        keys = np.column_stack([self.lower, self.upper, self.entry, self.truncated_at, self.causes, *codes])
        _, first, group = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        count = np.bincount(group, self.count).astype(int)
        rest = self.entry[first], self.truncated_at[first], self.causes[first]
        columns = {name: column[first] for name, column in self.columns.items()}
        return Rows(self.lower[first], self.upper[first], count, *rest, columns)


@dataclass(frozen=True)
class Fleet:
    """Single `units` of scattered ages, of which a `share` have failed, and a younger `cohort` of one age."""

    units: int
    share: float
    cohort: int = 1000


@dataclass
class Service:
    """What only lifezoo is told of each row: whether it was `removed`, and the number of `spans` it is cut into."""

    removed: Array
    spans: Array


def simulate(model: Model, truth: Values, design: Censoring, units: int, log_unit: float, rng: Rng) -> Rows:
    if model.history == "repairs":
        return _systems(model, truth, design, units, log_unit, rng)
    columns, effect = _covariates(model, truth, units, rng)
    if model.history == "steps":
        profile, step_unit = np.arange(units) // 2 % len(PROFILES), np.full(units, np.exp(log_unit))
        columns = {"supplier": columns["supplier"], "profile": profile, "step unit": step_unit}
    law = model.law({**truth, **effect}, columns)

    def age_at(log_sf: Array) -> Array:
        return np.exp(law.log_age_at(log_sf, log_unit))[0]

    # Ages are placed by the share of failures before them, so that every law gets informative data.
    ever = -np.expm1(law.log_sf(np.array([[log_unit + 150]])))[0]
    shares = np.r_[np.sort(rng.uniform(0.03, 0.35, 2)), np.linspace(0.45, rng.uniform(0.7, 0.95), 4), 0.99]
    edges = np.array([np.median(age_at(np.log1p(-share * ever))) for share in shares])
    # Each distinct interval costs an integral under competing risks, and incomplete gamma ratios in this mixture.
    costly = model.parts == "series" or model.name == "Mixture"
    shared = design.rows == "grouped" or (costly and design.rows not in ("exact", "right"))

    def ages(first: int, last: int) -> Array:
        if shared:
            return edges[rng.integers(first, last + 1, units)]
        return np.exp(rng.uniform(*np.log(edges[[first, last]]), units))

    def chosen(how_many: str) -> Array:
        return rng.permutation(units) % 2 == 0 if how_many == "some" else np.full(units, how_many == "all")

    entry = np.where(chosen(design.entry), ages(0, 1), 0.0)
    limit = np.where(chosen(design.truncation), ages(4, 6), np.inf)
    alive = np.exp(np.where(entry > 0, law.log_sf(np.log(entry)), 0.0)).ravel()
    outlive = np.exp(np.where(np.isfinite(limit), law.log_sf(np.log(limit)), -np.inf)).ravel()
    life = age_at(np.log(rng.uniform(outlive, alive, units)))
    life[life > np.exp(log_unit + 150)] = np.inf

    kinds = np.resize(ROW_KINDS, units) if design.rows == "mixed" else np.full(units, design.rows)
    looks = np.sort([ages(2, 5) for _ in range(3)], axis=0)
    # A test that stops early leaves few failures, or none.
    stop = np.maximum(edges[1], entry * 1.1) if rng.random() < 0.15 and not shared else ages(2, 5)
    if units >= FLEET:
        stop = np.maximum(np.median(age_at(np.log1p(-0.005 * ever))), entry) * rng.uniform(1, 1.05, units)
    lower, upper = life.copy(), life.copy()
    for kind, (seen, start, end) in {
        "exact": (np.isinf(life), edges[-1], np.inf),
        "right": (life > stop, stop, np.inf),
        "left": (life < looks[0], 0.0, looks[0]),
        "interval": (True, *_bracket(life, looks)),
        "one look": (True, *_bracket(life, ages(2, 5)[None])),
        "grouped": (True, *_bracket(life, np.repeat(edges[:-1, None], units, axis=1))),
    }.items():
        lower, upper = np.where(
            (kinds == kind) & seen, [np.broadcast_to(start, units), end + 0 * entry], [lower, upper]
        )
    lower = np.where(np.isinf(lower), edges[-1], lower)
    lower, upper = np.where((lower > 0) & (lower < entry), entry, lower), np.minimum(upper, limit)

    causes = _causes(model, law, life, np.isfinite(upper), design.causes, columns, rng)
    counted = design.rows != "grouped" and rng.random() < 0.3
    count = rng.integers(1, 5, units) if counted else np.ones(units, dtype=int)
    rows = Rows(lower, upper, count, entry, limit, causes, columns)
    if model.history == "steps":
        columns["seen"], changes = rows.last_seen, np.exp(log_unit) * STEP_STARTS[1:]
        # lifezoo takes no cause for a failure that was found across a change of stress.
        causes[np.searchsorted(changes, lower) != np.searchsorted(changes, rows.last_seen)] = True
    return rows.merged() if design.rows == "grouped" else rows


def in_service(model: Model, truth: Values, fleet: Fleet, log_unit: float, rng: Rng) -> tuple[Rows, Service]:
    """The cohort's survivors are one heavily counted row, and its failures, about twenty, are rows of their own."""
    units, in_cohort = fleet.units + fleet.cohort, np.arange(fleet.units + fleet.cohort) >= fleet.units
    columns, _ = _covariates(model, truth, units, rng)
    if model.formula:
        x = np.where(in_cohort, 2.0, rng.uniform(0, 4, units))
        columns = {"x": x, "supplier": np.where(in_cohort, "A", columns["supplier"])}
    law = model.law(truth, columns)
    life = np.exp(law.log_age_at(np.log(rng.random(units)), log_unit))[0]
    age = rng.uniform(0.5, 1.5, units)
    age *= np.quantile((life / age)[~in_cohort], fleet.share)
    if fleet.cohort:
        age[in_cohort] = np.sort(life[in_cohort])[20]
    failed = life < age
    causes = _causes(model, law, life, failed, "known", columns, rng)
    causes[in_cohort & ~failed] = True
    lower, upper, zeros = np.minimum(life, age), np.where(failed, life, np.inf), np.zeros(units)
    rows = Rows(lower, upper, np.ones(units, dtype=int), zeros, zeros + np.inf, causes, columns).merged()
    is_removed, is_cut = (rng.random((2, len(rows.count))) < 0.05) & (rows.count == 1)
    return rows, Service(is_removed & ~rows.failed, np.where(is_cut, 3, 1))


def next_repairs(model: Model, values: Values, columns: Columns, start: Array, end: Array, rng: Rng) -> Iterator[Array]:
    """Each system's next repair after `start`, until none has another by its `end`. Over (point, system)."""
    now, last = start, columns.get("last repair", 0.0)
    while True:
        law = model.law(values, {**columns, "last repair": last})
        alive = np.where(now > 0, law.log_sf(np.log(now)), 0.0)
        age = np.exp(law.log_age_at(alive - rng.exponential(size=alive.shape), np.log(end.max())))
        if not (is_seen := (age < end) & (now < end)).any():
            return
        yield np.where(is_seen, age, np.nan)
        now, last = np.where(is_seen, age, end), np.where(is_seen, age, last)


def _systems(model: Model, truth: Values, design: Censoring, spans: int, log_unit: float, rng: Rng) -> Rows:
    """A row for each span between repairs, and about so many. The smallest data are one system's."""
    number = 1 if spans < 30 and not model.formula else max(spans // 5, 4)
    names = np.array([*LOTS, *(f"S{k}" for k in range(number))][:number])
    columns, values = _covariates(model, truth, number, rng)[0] | {"system": names}, dict(truth)
    if model.feature == "hierarchy":
        columns["lot"], values["effect"] = names, rng.normal(0, truth["scale_lot_sd"], number)
    repairs = spans / number - 1
    first = model.law(values, columns)
    end = np.median(np.exp(first.log_age_at(-repairs, log_unit))) * rng.uniform(0.6, 1.2, number)
    if model.options.get("restoration") != 0:
        end = repairs * np.median(np.exp(first.log_age_at(np.log(0.5), log_unit))) * rng.uniform(0.6, 1.2, number)
    is_late = np.arange(number) % 2 == 0 if design.entry == "some" else design.entry == "all"
    entry = end * rng.uniform(0.1, 0.6, number) * is_late
    ages = np.vstack([entry, *next_repairs(model, values, columns, entry[None], end, rng), end]).T
    system, place = np.nonzero(np.isfinite(ages))
    stops, follows = ages[system, place], place > 0
    start, stop, is_first = np.roll(stops, 1)[follows], stops[follows], np.roll(place == 0, 1)[follows]
    system, size = system[follows], follows.sum()
    columns = {name: column[system] for name, column in columns.items()} | {"last repair": start * ~is_first}
    upper, none = np.where(stop < end[system], stop, np.inf), np.ones((size, 0), dtype=bool)
    return Rows(stop, upper, np.ones(size, dtype=int), start, np.full(size, np.inf), none, columns)


def _bracket(life: Array, looks: Array) -> tuple[Array, Array]:
    return np.where(looks < life, looks, 0).max(axis=0), np.where(looks >= life, looks, np.inf).min(axis=0)


def _covariates(model: Model, truth: Values, units: int, rng: Rng) -> tuple[dict[str, Array], dict[str, Array]]:
    if model.parts == "groups":
        return {"group": np.resize(model.labels, units)}, {}
    if model.feature == "hierarchy":
        lot = np.arange(units) % min(rng.integers(3, len(LOTS) + 1), units // 2)
        sd = next(truth[each.label] for each in model.parameters if each.role == "sd")
        return {"lot": np.array(LOTS)[lot]}, {"effect": rng.normal(0, sd, len(LOTS))[lot]}
    if model.formula:
        x = np.resize([1.0, 2.0, 3.5], units) if rng.random() < 0.5 else rng.uniform(0, 4, units)
        return {"x": x, "supplier": np.resize(["B", "A"], units)}, {}
    return {}, {}


def _causes(model: Model, law: Law, life: Array, failed: Array, how: str, columns: dict[str, Array], rng: Rng) -> Array:
    size, units = len(model.labels), len(life)
    if model.parts == "groups":
        return columns["group"][:, None] == np.array(model.labels)
    if not size or how == "unknown":
        return np.ones((units, size), dtype=bool)
    only = np.eye(size, dtype=bool)
    log_odds = np.concatenate([np.atleast_2d(law.failed_at(np.log(life), each[None])) for each in only])
    causes = only[np.argmax(log_odds + rng.gumbel(size=log_odds.shape), axis=0)]
    if how == "masked":
        causes = causes | (rng.random((units, size)) < 0.4)
    # A mixture's running units may be of a known kind, but a unit that competing risks have spared has no cause.
    if model.parts == "series" or rng.random() < 0.7:
        causes[~failed] = True
    return causes


def warranty(law: Law, shipped: int, rng: Rng) -> tuple[Rows, pd.DataFrame]:
    """A triangle of monthly returns, and the rows that it means: a return in month k failed in (k - 1, k]."""
    size = int(rng.integers(3, 10))
    months = [f"2024-{month:02}" for month in range(1, size + 2)]
    table, cells = [], []
    for batch in range(size):
        age, units = size - batch, int(rng.integers(shipped, 2 * shipped))
        alive = np.r_[1, np.exp(law.log_sf(np.log(np.arange(1.0, age + 1))))]
        *returns, running = rng.multinomial(units, np.r_[-np.diff(alive), alive[-1]])
        table.append([months[batch], units, *[np.nan] * batch, *returns])
        cells += [(k, k + 1, count) for k, count in enumerate(returns)] + [(age, np.inf, running)]
    lower, upper, count = np.array([cell for cell in cells if cell[2]], dtype=float).T
    rows = Rows(lower, upper, count.astype(int), 0 * lower, lower + np.inf, np.ones((len(lower), 0), dtype=bool))
    return rows, pd.DataFrame(table, columns=["shipped_in", "shipped", *months[1:]])
