"""Lifetime distributions, one to a file."""

from .base import Family
from .bathtub import Bathtub
from .birnbaum_saunders import BirnbaumSaunders
from .exponential import Exponential
from .gamma import Gamma
from .generalized_gamma import GeneralizedGamma
from .gompertz import Gompertz
from .inverse_weibull import InverseWeibull
from .loglogistic import LogLogistic
from .lognormal import LogNormal
from .weibull import Weibull

__all__ = [
    "Bathtub",
    "BirnbaumSaunders",
    "Exponential",
    "Family",
    "Gamma",
    "GeneralizedGamma",
    "Gompertz",
    "InverseWeibull",
    "LogLogistic",
    "LogNormal",
    "Weibull",
]
