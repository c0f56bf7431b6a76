"""Shared by the tests that sample."""

import json
import warnings
from pathlib import Path

import numpy as np
import pymc as pm
from scipy import special

import lifezoo as lz

REFERENCE = Path(__file__).parent / "reference"
CASES = {case["name"]: case for case in json.loads((REFERENCE / "posteriors.json").read_text())}


def quiet_fit(model, seed=1, **options):
    """A fit whose warnings are left in `fit.warnings` for the test to look at."""
    with warnings.catch_warnings(action="ignore", category=lz.LifezooWarning):
        return lz.fit(model, seed=seed, progressbar=False, **options)


def reference_model(name):
    case = CASES[name]
    priors = {key: getattr(pm, kind).dist(**arguments) for key, (kind, arguments) in case["priors"].items()}
    return getattr(lz.models, case["model"])(lz.read(REFERENCE / case["file"]), **priors, **case["options"])


def warns_of(fit, kind, *about):
    """Whether the fit warns of this kind of thing, about all of these labels."""
    return any(f.kind == kind and set(about) <= set(f.about) and f.text in fit.warnings for f in fit.findings)


def said(fit, *words):
    """For what a message must tell the user, beyond its kind."""
    return any(all(word in text for word in words) for text in fit.warnings)


def quiet_mle(model, **options):
    with warnings.catch_warnings(action="ignore", category=lz.LifezooWarning):
        return lz.mle(model, **options)


def grid_moments(log_density, *axes):
    """Each coordinate's mean and standard deviation, by sums over a grid."""
    grid = np.meshgrid(*axes, indexing="ij")
    weight = special.softmax(log_density(*grid))
    means = np.array([(weight * each).sum() for each in grid])
    return means, np.sqrt([(weight * each**2).sum() for each in grid] - means**2)
