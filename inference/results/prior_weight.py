"""How much of an answer's uncertainty is set by the default priors, and not by the data."""

import numpy as np

DEFAULT_PRIOR = "lifezoo_default_prior"
"""In a fit's `sample_stats`: the log-density of the priors that the user did not choose, on the sampler's scale."""
PRIOR_SHARE_LIMIT = 0.45
"""A prior decides a quantity when it supplies more than this share of its precision."""


@np.errstate(all="ignore")
def prior_share(draws: np.ndarray, log_prior: np.ndarray) -> np.ndarray:
    """For draws over (draw, ...), on a log scale or the like: the prior's share of their precision.

    Raising the prior to the power a changes the log of the variance at the rate Cov(z², log prior), for standardised
    draws z. In a normal model that is minus the prior's share of the precision. Unlike a
    comparison of widths, it also shows where the data bound a quantity on one side only.
    """
    draws = draws.clip(*np.quantile(draws.clip(-700, 700), [0.002, 0.998], axis=0))
    squares = np.nan_to_num(((draws - draws.mean(axis=0)) / draws.std(axis=0)) ** 2)
    return -np.tensordot(log_prior - log_prior.mean(), squares, axes=1) / len(draws)
