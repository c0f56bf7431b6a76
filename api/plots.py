"""`lz.plots`. Each function draws on `ax`, or on a new figure, and returns the Axes."""

from lifezoo.reports.curve_plots import cumulative_incidence, hazard, survival
from lifezoo.reports.lot_plot import lots
from lifezoo.reports.mission_plot import mission_boxes
from lifezoo.reports.posterior_plots import estimates, prior_posterior
from lifezoo.reports.predictive import predictive_check
from lifezoo.reports.probability_plot import probability, weibull_probability
from lifezoo.reports.repair_plots import mcf
from lifezoo.reports.residual_plots import pit, residuals
from lifezoo.reports.returns_plot import forecast, returns
from lifezoo.reports.stress_plot import life_stress
from lifezoo.reports.study_plot import study

__all__ = [
    "cumulative_incidence",
    "estimates",
    "forecast",
    "hazard",
    "life_stress",
    "lots",
    "mcf",
    "mission_boxes",
    "pit",
    "predictive_check",
    "prior_posterior",
    "probability",
    "residuals",
    "returns",
    "study",
    "survival",
    "weibull_probability",
]
