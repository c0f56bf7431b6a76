"""Numbers as they are read."""

import math

from ..inference.findings import rounded


def number(value: float, digits: int = 3) -> str:
    """Rounded for reading: 12,300 and not 1.23e+04."""
    if math.isnan(value):
        return "undefined"
    if math.isinf(value):
        return "-infinite" if value < 0 else "infinite"
    return rounded(value, digits)


def percent(fraction: float) -> str:
    return f"{100 * fraction:.8g}%"


def probability(value: float) -> str:
    """With digits enough to tell 0.99995 from 1."""
    return number(value, 1 - math.floor(math.log10(max(1 - value, 1e-8))) if value > 0.99 else 3)


def chance(value: float) -> str:
    """As a percentage, which draws can never show to be 0 or 100."""
    if not 0.001 <= value <= 0.999:
        return "over 99.9%" if value > 0.5 else "under 0.1%"
    return f"{value:.0%}" if 0.02 <= value <= 0.98 else f"{value:.1%}"


def with_unit(text: str, unit: str) -> str:
    return f"{text} {singular(unit) if text == '1' else unit}".strip()


def singular(unit: str) -> str:
    return unit.removesuffix("s") if len(unit) > 3 else unit
