"""Records as JSON, for the command line."""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ..data.lifedata import LifeData
    from ..inference.results.summary import Summary


def as_json(record: Mapping[str, Any]) -> str:
    """Valid JSON, in which a number that is infinite or undefined is null."""
    return json.dumps(_finite(record), indent=2, allow_nan=False)


def _finite(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _finite(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_finite(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def data_record(data: "LifeData") -> dict[str, Any]:
    reading = None if data.reading is None else asdict(data.reading)
    totals = {"units": data.units, "failures": data.failures, "censored": data.censored}
    return totals | {"in_service": data.total("in service"), "reading": reading}


def summary_record(summary: "Summary") -> dict[str, Any]:
    parameters = summary.parameters.to_dict("index")
    for row in parameters.values():
        row["hpd"] = [row.pop("hpd_lower"), row.pop("hpd_upper")]
    estimates: dict[str, dict[str, Any]] = {}
    for (loss, label), row in summary.estimates.to_dict("index").items():
        estimates.setdefault(loss, {})[label] = row
    return {
        "priors": summary.priors,
        "prob": summary.prob,
        "parameters": parameters,
        "estimates": estimates,
        "warnings": summary.warnings,
        "notes": list(summary.notes),
    }
