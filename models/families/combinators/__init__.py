"""Families made of other families."""

from .combination import Combination
from .competing_risks import CompetingRisks, SeparateGroups
from .limited_failure import LimitedFailure
from .mixture import Mixture

__all__ = ["Combination", "CompetingRisks", "LimitedFailure", "Mixture", "SeparateGroups"]
