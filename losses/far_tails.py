"""A quantity's tails, from its values along lines that lead far out of the posterior."""

import numpy as np

from .moments import Tails

_FLOAT_RANGE = (1e-290, 1e290)
_FAR = 10.0
"""A line says something once the quantity's logarithm has moved this much along it."""
_STILL_GROWING = 1.001


def tails_along(values: np.ndarray, log_mass: np.ndarray) -> Tails:
    """From arrays over (line, step). If an integral diverges along a line, it diverges for the whole posterior.

    Each line is judged at the farthest points that floating point holds.
    """
    rates, powers = {1: np.inf, -1: np.inf}, {1: np.inf, -1: np.inf}
    for line, mass in zip(values, log_mass, strict=True):
        inside = (np.abs(line) > _FLOAT_RANGE[0]) & (np.abs(line) < _FLOAT_RANGE[1]) & np.isfinite(mass)
        reach = len(line) if inside.all() else int(inside.argmin())
        if reach < 3:
            continue
        last = slice(reach - 3, reach)
        size, fall = np.log(np.abs(line[last])), -np.diff(mass[last])
        outward = 1 if size[-1] > np.log(abs(line[0])) else -1
        moves = outward * np.diff(size)
        if outward * (size[-1] - np.log(abs(line[0]))) < _FAR or moves.min() <= 0.01 or (outward < 0 and line[0] < 0):
            continue
        earlier, power = fall / moves
        # A power that still grows, as a lognormal's does, leaves every moment finite.
        if power <= max(_STILL_GROWING * earlier, 0):
            powers[outward] = min(powers[outward], max(round(power, 4), 0.0))
        if outward > 0:
            side, rate = int(np.sign(line[reach - 1])), fall[-1] / np.diff(np.abs(line[last]))[-1]
            rates[side] = min(rates[side], max(float(rate), 0.0))
    known = values[np.isfinite(log_mass) & ~np.isnan(values)]
    is_probability = known.size > 0 and known.min() >= 0 and known.max() <= 1
    return Tails(rates[1], rates[-1], float(powers[1]), float(powers[-1]), 1.0 if is_probability else np.inf)
