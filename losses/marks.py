"""What a fit knows of its draws, carried in attributes so that it reaches every estimate made from them."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .moments import Tails

DO_NOT_RELY = "Do not rely on this fit"

FAILURE_ATTRIBUTE = "lifezoo_failure"
"""On a tree, its posterior and each array: why the fit failed, if it did."""
TAILS_ATTRIBUTE = "lifezoo_tails"
"""`Tails` as JSON: on a tree by row label, and on an array by the `fingerprint` of each scalar's draws."""
WORKINGS_ATTRIBUTE = "lifezoo_workings"
"""On an array that tables leave out, unless it is asked for."""


def fingerprint(draws: np.ndarray) -> str:
    """It survives selecting, renaming and stacking, and not arithmetic, which changes the tails."""
    return f"{draws.min():.17g} {draws.max():.17g}"


def marks(failure: str, scalars: Iterable[tuple[np.ndarray, Tails]] = ()) -> dict[str, str]:
    """An array's attributes, given each scalar's draws and tails."""
    known = {fingerprint(draws): tails for draws, tails in scalars if tails != Tails()}
    attributes = {FAILURE_ATTRIBUTE: failure, TAILS_ATTRIBUTE: json.dumps(known) if known else ""}
    return {name: text for name, text in attributes.items() if text}


def read_tails(attributes: Mapping[Any, Any]) -> dict[str, Tails]:
    return {key: Tails(*speeds) for key, speeds in json.loads(attributes.get(TAILS_ATTRIBUTE, "{}")).items()}
