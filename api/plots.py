"""`lz.plots`. Each function draws on `ax`, or on a new figure, and returns the Axes."""

from lifezoo.reports.curve_plots import cumulative_incidence, hazard, mission_boxes, survival, weibull_probability
from lifezoo.reports.posterior_plots import estimates, prior_posterior
from lifezoo.reports.predictive import predictive_check
from lifezoo.reports.study_plot import study

__all__ = [
    "cumulative_incidence",
    "estimates",
    "hazard",
    "mission_boxes",
    "predictive_check",
    "prior_posterior",
    "study",
    "survival",
    "weibull_probability",
]
