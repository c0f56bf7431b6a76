"""Lifetime distributions, one to a file. Importing one makes it known by name, to `family=` and to `lz.load`."""

from .base import Family as Family
from .bathtub import Bathtub as Bathtub
from .birnbaum_saunders import BirnbaumSaunders as BirnbaumSaunders
from .exponential import Exponential as Exponential
from .flexible import Flexible as Flexible
from .gamma import Gamma as Gamma
from .generalized_gamma import GeneralizedGamma as GeneralizedGamma
from .gompertz import Gompertz as Gompertz
from .inverse_weibull import InverseWeibull as InverseWeibull
from .loglogistic import LogLogistic as LogLogistic
from .lognormal import LogNormal as LogNormal
from .weibull import Weibull as Weibull
