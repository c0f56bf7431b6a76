"""A quantity's tails, from its values along lines that lead far out of the posterior."""

from typing import Any

import numpy as np

from .moments import Tails

TOO_LOW_TO_COMPARE = -1e8
"""Where a log-density is below this, rounding can hide its fall."""
_FLOAT_RANGE = (1e-290, 1e290)
_FAR = 10.0
"""A line says something once the quantity's logarithm has moved this much along it."""
_STILL_GROWING = 1.001


@np.errstate(all="ignore")
def tails_along(values: np.ndarray, log_mass: np.ndarray) -> Tails:
    """From arrays over (..., line, step), with fields over the leading axes.

    If an integral diverges along a line, it diverges for the whole posterior. Each line is judged at the three
    farthest points that floating point holds.
    """
    values, log_mass = np.broadcast_arrays(values, log_mass)
    inside = (np.abs(values) > _FLOAT_RANGE[0]) & (np.abs(values) < _FLOAT_RANGE[1]) & np.isfinite(log_mass)
    reach = np.logical_and.accumulate(inside, axis=-1).sum(axis=-1)
    far, mass = (np.take_along_axis(each, (reach[..., None] - [3, 2, 1]).clip(0), -1) for each in (values, log_mass))
    moved = np.log(np.abs(far[..., -1])) - np.log(np.abs(values[..., 0]))
    moves, fall = np.sign(moved)[..., None] * np.diff(np.log(np.abs(far))), -np.diff(mass)
    is_telling = (reach >= 3) & (moves.min(axis=-1) > 0.01)
    grows, shrinks = is_telling & (moved >= _FAR), is_telling & (moved <= -_FAR) & (values[..., 0] > 0)
    earlier, power = np.moveaxis(fall / moves, -1, 0)
    # A power that still grows, as a lognormal's does, leaves every moment finite.
    is_steady = (power <= np.maximum(_STILL_GROWING * earlier, 0)) & (mass[..., 0] > TOO_LOW_TO_COMPARE)
    power, rate = np.where(is_steady, power.round(4), np.inf), fall[..., -1] / np.diff(np.abs(far))[..., -1]

    def slowest(speed: np.ndarray, lines: np.ndarray) -> Any:
        return np.where(lines, speed, np.inf).min(axis=-1, initial=np.inf).clip(0)

    known, is_positive = np.isfinite(log_mass) & ~np.isnan(values), far[..., -1] > 0
    is_probability = known.any(axis=(-2, -1)) & ~(known & ((values < 0) | (values > 1))).any(axis=(-2, -1))
    rates = slowest(rate, grows & is_positive), slowest(rate, grows & ~is_positive)
    ceiling: Any = np.where(is_probability, 1.0, np.inf)
    return Tails(*rates, slowest(power, grows), slowest(power, shrinks), ceiling)


def each_of(tails: Tails) -> list[Tails]:
    """From fields over one axis to plain numbers for each place along it."""
    return [Tails(*speeds) for speeds in np.transpose(tails).tolist()]
