from . import losses as losses, models as models, plots as plots
from .data.datasets import dataset as dataset
from .data.errors import (
    DataError as DataError,
    FitError as FitError,
    LifezooError as LifezooError,
    LifezooWarning as LifezooWarning,
    UsageError as UsageError,
)
from .data.lifedata import LifeData as LifeData
from .data.reading import read as read, read_repairs as read_repairs, read_warranty as read_warranty
from .data.schemes import (
    DoublyTypeII as DoublyTypeII,
    Grouped as Grouped,
    LeftCensored as LeftCensored,
    ProgressiveTypeII as ProgressiveTypeII,
    TypeI as TypeI,
    TypeII as TypeII,
)
from .inference.methods.conjugate import exact as exact
from .inference.methods.laplace import lindley as lindley, tierney_kadane as tierney_kadane
from .inference.methods.maximum_likelihood import mle as mle
from .inference.methods.mean_cumulative import mcf as mcf
from .inference.methods.nonparametric import (
    kaplan_meier as kaplan_meier,
    ks_distance as ks_distance,
    turnbull as turnbull,
)
from .inference.results.comparison import compare as compare
from .inference.results.fit import Fit as Fit
from .inference.results.loading import load as load
from .inference.sampling.fitting import fit as fit
from .inference.sampling.given_draws import from_idata as from_idata
from .inference.studies import simulate as simulate, study as study
from .losses.tables import estimate as estimate, hpd as hpd
from .models.families import (
    Bathtub as Bathtub,
    BirnbaumSaunders as BirnbaumSaunders,
    Exponential as Exponential,
    Family as Family,
    Flexible as Flexible,
    Gamma as Gamma,
    GeneralizedGamma as GeneralizedGamma,
    Gompertz as Gompertz,
    InverseWeibull as InverseWeibull,
    LogLogistic as LogLogistic,
    LogNormal as LogNormal,
    Weibull as Weibull,
)
from .models.families.combinators import (
    CompetingRisks as CompetingRisks,
    LimitedFailure as LimitedFailure,
    Mixture as Mixture,
    Repairable as Repairable,
    Threshold as Threshold,
)
from .models.likelihood.observed import observe as observe
from .models.parameters import elicit as elicit
from .models.parameters.formula import Formula as Formula

__version__: str
