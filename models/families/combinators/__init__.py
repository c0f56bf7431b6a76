"""Families made of other families."""

from .aged import Repairable
from .combination import Combination
from .competing_risks import CompetingRisks, SeparateGroups
from .limited_failure import LimitedFailure
from .mixture import Mixture
from .threshold import Threshold
from .wrapper import Wrapper

__all__ = [
    "Combination",
    "CompetingRisks",
    "LimitedFailure",
    "Mixture",
    "Repairable",
    "SeparateGroups",
    "Threshold",
    "Wrapper",
]
