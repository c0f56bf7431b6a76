"""What every timed workload uses."""

import time
from collections.abc import Callable
from typing import Any


def timed[T](work: Callable[[], T]) -> tuple[float, T]:
    began = time.perf_counter()
    result = work()
    return time.perf_counter() - began, result


def smallest_ess(idata: Any) -> float:
    import arviz as az

    return float(az.ess(idata["posterior"].to_dataset()).to_dataarray().min())
