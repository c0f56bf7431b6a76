"""EM for failures whose cause is unknown or narrowed to a set, from many starts at once."""

from collections.abc import Hashable
from functools import partial

import numpy as np

from ...data.errors import FitError
from ...models.likelihood.blocks import BlockKind
from ..engine.density import Density
from ..search.importance import normalised
from ..search.newton import maximise

_CYCLES = 300
_LEAPS = np.array([1.0, 0.5, 0.2, 0.05])


def expectation_maximisation(density: Density, starts: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """Where EM ends from starts (batch, start, dim), and the log-likelihoods (batch, start) after each cycle.

    Plain EM crawls when the causes are hard to tell apart. So each cycle takes two steps and then leaps
    along them (Varadhan and Roland's SQUAREM), keeping the leap only if it raises the likelihood.
    """
    if not any(observation.life.labels for observation in density.observations):
        raise FitError('EM needs competing risks or a mixture. For this model, use method="direct".')
    batch, each, dim = starts.shape
    # A study has no use for EM's slow last digits: the Newton steps that follow it supply them.
    tolerance = 1e-9 if batch == 1 else 1e-2
    whole = density.take(np.repeat(np.arange(batch), each))
    x = starts.reshape(-1, dim).copy()
    value = whole.log("likelihood", x[:, None])[:, 0]
    history, active = [value.reshape(batch, each).copy()], np.flatnonzero(np.isfinite(value))
    for _ in range(_CYCLES):
        if not active.size:
            break
        some, start = whole.take(active), x[active]
        once = _step(some, start)
        twice = _step(some, once)
        first, bend = once - start, twice - 2 * once + start
        ratio = np.linalg.norm(first, axis=1) / np.linalg.norm(bend, axis=1).clip(1e-300)
        length = (1 + (ratio[:, None].clip(1, 1e6) - 1) * _LEAPS)[..., None]
        leaps = (2 * length * first[:, None] + length**2 * bend[:, None]).clip(-3 * some.unit, 3 * some.unit)
        trials = np.concatenate([twice[:, None], start[:, None] + leaps], axis=1)
        found = some.log("likelihood", trials)
        # A leap may dip a little, since the next step makes up for it: so judge it after that step.
        leapt = _step(some, trials[np.arange(len(active)), 1 + np.argmax(found[:, 1:] > found[:, :1] - 1, axis=1)])
        trials = np.concatenate([trials, leapt[:, None]], axis=1)
        found = np.c_[found, some.log("likelihood", leapt[:, None])]
        best = np.arange(len(active)), found.argmax(axis=1)
        gain = found[best] - value[active]
        x[active[gain > 0]], value[active[gain > 0]] = trials[best][gain > 0], found[best][gain > 0]
        history.append(value.reshape(batch, each).copy())
        active = active[(gain > tolerance) & (np.abs(x[active] - density.start) < 30 * density.unit).all(axis=1)]
    return x.reshape(starts.shape), history


def failures_explained(density: Density, x: np.ndarray) -> np.ndarray:
    """Over (batch, label): the expected number of exact failures from each cause of the one lifetime, at x."""
    [observation] = density.observations
    completed = _completed(density, x)
    weights = [completed.inputs[observation.name, kind, "weight"] for kind in _exact_kinds(density, observation.name)]
    by_kind = [weight.reshape(len(observation.life.labels), -1, len(x)).sum(axis=1).T for weight in weights]
    return np.sum(by_kind, axis=0)


def _exact_kinds(density: Density, name: str) -> list[BlockKind]:
    return [kind for kind in density.rows.blocks[name] if kind.event == "exact"]


def _step(density: Density, x: np.ndarray) -> np.ndarray:
    """One E step, and an M step of two Newton iterations, which cannot lower the likelihood."""
    return maximise(partial(_completed(density, x).log, "likelihood"), x, density.unit, iterations=2, tolerance=1e-13).x


def _completed(density: Density, x: np.ndarray) -> Density:
    """The complete data: each exact failure once for each cause, weighted by that cause's probability at x.

    Censored rows keep their own terms, and only failures carry a hazard.
    """
    inputs: dict[Hashable, np.ndarray] = {}
    labelled = [observation.name for observation in density.observations if observation.life.labels]
    for name, kind in [(each, own) for each in labelled for own in _exact_kinds(density, each)]:
        block = {key[2]: a for key, a in density.inputs.items() if isinstance(key, tuple) and key[:2] == (name, kind)}
        causes, rows = block["mask"].shape[:2]
        copies = {field: np.tile(array, (causes, 1)) for field, array in block.items() if field != "mask"}
        copies["mask"] = np.repeat(np.where(np.eye(causes), 0.0, -np.inf), rows, axis=1)[..., None]
        split = density.with_inputs({(name, kind, field): array for field, array in copies.items()})
        terms = split.evaluate([("rows", name, kind)], x[:, None])[0][:, 0].T.reshape(causes, rows, len(x))
        weight = np.nan_to_num(normalised(terms + block["mask"], axis=0)[0]) * block["weight"]
        # A copy with no weight keeps the row's own mask, so that its term stays finite.
        own = np.tile(block["mask"], (1, causes, 1))
        copies["weight"] = weight.reshape(causes * rows, len(x))
        copies["mask"] = np.where(copies["weight"] > 0, copies["mask"], own)
        inputs |= {(name, kind, field): array for field, array in copies.items()}
    return density.with_inputs(inputs)
