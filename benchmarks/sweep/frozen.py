"""A problem as JSON. An index names another problem once the catalogue grows, so regression tests keep these."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from .catalogue import FLEXIBLE, HISTORIES, MODELS
from .life_priors import OnALife
from .priors import Experts, Prior, Ranges
from .problems import Problem, Structure
from .sampling import Censoring, Rows, Service


def freeze(problem: Problem, path: Path) -> None:
    """Default priors are written out too, so that the problem outlasts a change of defaults.

    Only one on a life cannot be passed to lifezoo, and stays a default.
    """
    record = {name: getattr(problem, name) for name in ("truth", "seed", "way", "climb", "true_loglik")}
    record["service"] = problem.service and asdict(problem.service)
    record |= {"model": problem.model.name, "style": problem.structure.style, "rows": asdict(problem.rows)}
    record |= {"design": asdict(problem.structure.design), "priors": {k: _record(p) for k, p in problem.priors.items()}}
    path.write_text(json.dumps(record, default=lambda array: array.tolist()) + "\n")


def thaw(path: Path) -> Problem:
    record = json.loads(path.read_text())
    columns = {name: np.array(values) for name, values in record["rows"].pop("columns").items()}
    rows = Rows(**{name: np.array(values) for name, values in record.pop("rows").items()}, columns=columns)
    rows.causes = rows.causes.astype(bool)
    structure = Structure(
        (MODELS | FLEXIBLE | HISTORIES)[record.pop("model")], Censoring(**record.pop("design")), record.pop("style")
    )
    priors = {label: _prior(each) for label, each in record.pop("priors").items()}
    if record.get("service"):
        record["service"] = Service(**{name: np.array(values) for name, values in record["service"].items()})
    defaulted = {label.partition("[")[0] for label, prior in priors.items() if isinstance(prior, OnALife)}
    return Problem(structure, rows, priors=priors, defaulted=defaulted, **record)


def _record(prior: Prior) -> dict[str, Any]:
    if not isinstance(prior, Experts):
        life = {name: getattr(prior, name) for name in ("family", "other", "fraction") if isinstance(prior, OnALife)}
        return {"kind": prior.kind, **life, **prior.arguments}
    bounds = {"bounds": prior.bounds} if isinstance(prior, Ranges) else {}
    return {"weights": prior.weights, "opinions": list(map(_record, prior.opinions)), **bounds}


def _prior(record: dict[str, Any]) -> Prior:
    if "opinions" not in record:
        return (OnALife if "family" in record else Prior)(**record)
    prior = object.__new__(Ranges if "bounds" in record else Experts)
    Experts.__init__(prior, record["weights"], list(map(_prior, record["opinions"])))
    if "bounds" in record:
        prior.bounds = tuple(record["bounds"])
    return prior
