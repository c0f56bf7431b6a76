"""`lz.study`: cut the work into chunks, and run them here or on a cluster."""

import os
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import cloudpickle
import joblib
import numpy as np
import pymc as pm

from ...data.errors import UsageError, warn
from ...data.lifedata import LifeData
from ...data.schemes import Scheme
from ...data.threads import exclusively
from ...losses.functions import Custom
from ...losses.tables import check_probability
from ...models.likelihood.watching import Watched
from ...models.parameters.life_scale import defaults_of_checkpoint_1
from ..engine.density import Density
from ..progress import bar, doing, showing_progress
from ..sampling.fitting import check_whole, chosen_seed
from ..workers import in_processes
from .checkpoint import Checkpoint
from .estimators import Estimator, Outcomes, Targets, Variables
from .results import Study, blank_estimates
from .simulation import ModelFunction, Source, World, checked_scheme

CHUNK = 250
"""Replications that share a random stream and a batch. It is fixed, so that results do not depend on workers."""

_UNITS_AT_ONCE = 250_000
_SECONDS_TO_START_WORKERS = 4.0

Arrays = dict[str, np.ndarray]


def study(
    model: ModelFunction,
    truth: Mapping[str, Any],
    *,
    n: int | Sequence[int],
    estimators: Sequence[Any],
    censoring: Scheme | Sequence[Scheme | None] | None = None,
    causes: str | None = None,
    targets: Targets | None = None,
    replications: int = 1000,
    prob: float = 0.95,
    seed: int | None = None,
    workers: int | None = None,
    client: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progressbar: bool = True,
) -> Study:
    """Apply estimators to many data sets drawn from a known truth.

    Parameters
    ----------
    model
        Any function from a `LifeData` to a `pm.Model`.
    truth
        A value for each free parameter, such as `{"shape": 2, "rate": {"A": 0.1, "B": 0.2}}`.
    n, censoring
        Sample sizes and schemes, run in every combination. `None` is no censoring.
    estimators
        Losses (applied to the full posterior), "mle", "em", "lindley", "tierney_kadane" and "exact". The last
        three give posterior means, or take a loss as in `("exact", lz.losses.KLF())`.
    causes
        "shown" or "hidden". By default they are shown if `truth` has values by label, and hidden otherwise.
    targets
        Derived quantities to estimate too, such as `{"R(1)": lambda fit: fit.survival(1)}`.
    prob
        The mass of the intervals whose coverage is measured.
    workers, client
        The number of local processes (all cores by default), or a Dask `Client` or scheduler's address.
    checkpoint
        A folder in which finished work is kept, so that the same call resumes where it stopped.
    replications, seed
        The data sets in each combination. The same seed gives the same study, on any number of workers.
    progressbar
        Whether to show how far the work has come.

    Examples
    --------
    >>> truth = {"shape": 2, "scale": 100}
    >>> lz.study(lz.models.weibull, truth, n=[20, 50], estimators=["mle", lz.losses.KLF()], seed=1)
    """
    sizes = _listed("n", n, lambda size: size)
    schemes = _listed("censoring", censoring, checked_scheme)
    chosen = _listed("estimators", estimators, Estimator.parse)
    for name, number in [
        ("replications", replications),
        ("workers", 1 if workers is None else workers),
        *(("n", size) for size in sizes),
    ]:
        check_whole(name, number, 1)
    check_probability(prob)
    world = World.of(model, truth, causes)
    variables = Variables(world.density.life, targets or {})
    true_values = {label: float(value[0, 0]) for label, value in variables.values(world.density, world.point).items()}
    store = Checkpoint(checkpoint)
    seed = chosen_seed(store.seed() if seed is None else seed)
    plan = StudyPlan(
        model, world.source, dict(targets or {}), chosen, list(true_values), prob, seed, store.has_earlier_defaults()
    )
    chunks = [
        Chunk(i, j, start, min(CHUNK, replications - start), int(size), scheme)
        for (i, size), (j, scheme), start in product(
            enumerate(sizes), enumerate(schemes), range(0, replications, CHUNK)
        )
    ]
    # Drawing a data set for each cell shows an impossible design before any work is done.
    probes = [world.source.datasets(size, each, 1, np.random.default_rng(0))[0] for size in sizes for each in schemes]
    if checkpoint is not None:
        layout = {
            "n": list(map(int, sizes)),
            "censoring": list(map(str, schemes)),
            "replications": [int(replications), CHUNK],
        }
        store.open(layout | _identity(plan, true_values, probes))
    blank = blank_estimates(sizes, schemes, replications, chosen, true_values)
    about = {"seed": seed, "prob": prob, "causes": "shown" if world.source.shown else "hidden"}
    result = Study(blank.assign_attrs(about), partial(plan.datasets, chunks))
    total, waiting = sum(chunk.count for chunk in chunks), []
    for chunk in chunks:
        if (arrays := store.read(chunk.name)) is None:
            waiting.append(chunk)
        else:
            result._put(chunk[:3], arrays)
    with showing_progress(progressbar), doing("the study") as detail:
        detail(bar(done := total - sum(chunk.count for chunk in waiting), total))
        for chunk, arrays in _run(plan, waiting, workers, client):
            store.write(chunk.name, arrays)
            result._put(chunk[:3], arrays)
            detail(bar(done := done + chunk.count, total))
    warn(*result.warnings)
    return result


def _listed[T](name: str, given: Any, check: Callable[[Any], T]) -> list[T]:
    entries = [check(each) for each in (given if isinstance(given, list | tuple | range | np.ndarray) else [given])]
    if not entries or len(set(map(str, entries))) < len(entries):
        raise UsageError(f"{name} needs one or more entries that all differ, not {list(map(str, entries))}.")
    return entries


class Chunk(NamedTuple):
    size_index: int
    scheme_index: int
    start: int
    count: int  # type: ignore[assignment]
    n: int
    scheme: Scheme

    @property
    def name(self) -> str:
        return f"{self.size_index}-{self.scheme_index}-{self.start}"


@dataclass(frozen=True)
class StudyPlan:
    """All that a worker needs besides its chunk."""

    model: ModelFunction
    source: Source
    targets: Targets
    estimators: list[Estimator]
    labels: list[str]
    prob: float
    seed: int
    has_earlier_defaults: bool

    def _stream(self, chunk: Chunk, use: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, chunk.n, chunk.scheme_index, chunk.start, use])

    def batches(self, chunk: Chunk) -> Iterator[tuple[int, list[LifeData]]]:
        """The chunk's data sets, from a stream of their own, so that they do not depend on the estimators."""
        rng, step = self._stream(chunk, 0), max(1, _UNITS_AT_ONCE // chunk.n)
        for start in range(0, chunk.count, step):
            yield start, self.source.datasets(chunk.n, chunk.scheme, min(step, chunk.count - start), rng)

    def datasets(self, chunks: list[Chunk], n: int, censoring: Scheme | None) -> Iterator[LifeData]:
        if not (cell := [chunk for chunk in chunks if (chunk.n, chunk.scheme) == (n, checked_scheme(censoring))]):
            raise UsageError(f"The study has no cell with n = {n} and censoring {censoring}.")
        return (data for chunk in cell for _, batch in self.batches(chunk) for data in batch)

    @exclusively()
    def run(self, chunk: Chunk) -> Arrays:
        outcomes, rng = Outcomes(chunk.count, self.estimators, self.labels, self.prob), self._stream(chunk, 1)
        errors: list[str] = []
        for start, datasets in self.batches(chunk):
            for rows, density in self.densities(datasets, errors):
                outcomes.fill(start + rows, density, Variables(density.life, self.targets), rng)
        return outcomes.arrays | {"errors": np.array(sorted(set(errors))[:3], dtype=str)}

    def densities(self, datasets: list[LifeData], errors: list[str]) -> Iterator[tuple[np.ndarray, Density]]:
        """One model serves the whole batch unless the model function looks at its data."""
        for row, data in enumerate(datasets):
            watched = Watched(data)
            try:
                with defaults_of_checkpoint_1(self.has_earlier_defaults):
                    model: pm.Model = self.model(watched)
            except Exception as error:  # The user's function may refuse a data set in any way.
                errors.append(f"{type(error).__name__}: {error}")
                continue
            density = None if watched.was_read else Density.of(model, datasets[row:])
            if density and density.observations[0].data is data:
                yield np.arange(row, len(datasets)), density
                return
            yield np.array([row]), Density.of(model)


def _run_pickled(plan: bytes, chunk: Chunk) -> tuple[Chunk, Arrays]:
    return chunk, cloudpickle.loads(plan).run(chunk)


def _run(plan: StudyPlan, chunks: list[Chunk], workers: int | None, client: Any) -> Iterator[tuple[Chunk, Arrays]]:
    if client is not None:
        yield from _run_on_cluster(cloudpickle.dumps(plan), chunks, client)
        return
    processes = min(workers or joblib.cpu_count(), len(chunks))
    # Unless workers were asked for, they start only once the work shows itself long enough to repay that.
    pace = np.inf
    while chunks and (processes == 1 or workers is None):
        began = time.perf_counter()
        yield chunks[0], plan.run(chunks[0])
        chunks, pace = chunks[1:], min(pace, time.perf_counter() - began)
        if processes > 1 and len(chunks) > 1 and pace * len(chunks) > 2 * _SECONDS_TO_START_WORKERS:
            break
    if chunks:
        packed = cloudpickle.dumps(plan)
        advice = "Give fewer workers=, and a checkpoint= to keep what is done."
        yield from in_processes(_run_pickled, [(packed, chunk) for chunk in chunks], processes, advice)


def _run_on_cluster(plan: bytes, chunks: list[Chunk], client: Any) -> Iterator[tuple[Chunk, Arrays]]:
    try:
        import distributed
    except ImportError:
        raise UsageError('A cluster needs Dask. Install it with pip install "dask[distributed]".') from None
    with ExitStack() as stack:
        if isinstance(client, str):
            try:
                client = stack.enter_context(distributed.Client(client, set_as_default=False, timeout=10))
            except (OSError, ValueError) as error:
                raise UsageError(f"No Dask scheduler answers at {client}. Check the address.") from error
        elif not isinstance(client, distributed.Client):
            raise UsageError(f"client must be a Dask Client or a scheduler's address, not {client!r}.")
        # The scheduler hands a dead worker's chunks to another.
        pending = {client.submit(_run_pickled, plan, chunk, pure=False) for chunk in chunks}
        stack.callback(lambda: client.cancel(list(pending)))
        for future in distributed.as_completed(list(pending), loop=client.loop):
            yield future.result()
            pending.discard(future)
            future.release()


def _identity(plan: StudyPlan, truth: dict[str, float], probes: list[LifeData]) -> dict[str, Any]:
    """What makes two studies the same. Functions are known by their values, since code has no stable name."""
    numbers: list[Any] = []
    for data in probes:
        for _, density in plan.densities([data], errors=[]):
            x = density.start + np.random.default_rng(0).normal(size=(1, 4, density.dim))
            numbers += [density.log("prior", x), density.log("likelihood", x)]
            numbers += Variables(density.life, plan.targets).values(density, x).values()
    for estimator, value in product(plan.estimators, truth.values()):
        if isinstance(estimator.loss, Custom):
            with np.errstate(all="ignore"):
                numbers.append(estimator.loss.fn(1.01 * value, value * np.geomspace(1e-3, 1e3, 25)))
    return {
        "model, priors, targets or losses": [f"{value:.8g}" for array in numbers for value in np.ravel(array)],
        "lifetime": [str(plan.source.life), plan.source.shown],
        "truth": {label: f"{value:.12g}" for label, value in truth.items()},
        "estimators": [estimator.name for estimator in plan.estimators],
        "prob": plan.prob,
        "seed": plan.seed,
    }
