"""An array in a DataTree that is computed when it is first read, as one in an open file is."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from xarray.backends import BackendArray
from xarray.core import indexing

from ...data.threads import exclusively


def deferred(shape: tuple[int, ...], compute: Callable[[], np.ndarray]) -> Any:
    """Data for an `xr.Variable`, wrapped as xarray wraps those of its own backends."""
    lazy: Any = indexing.LazilyIndexedArray(_Deferred(shape, compute))
    return indexing.MemoryCachedArray(indexing.CopyOnWriteArray(lazy))


class _Deferred(BackendArray):
    def __init__(self, shape: tuple[int, ...], compute: Callable[[], np.ndarray]) -> None:
        self.shape, self.dtype, self._compute = shape, np.dtype(float), compute

    @cached_property
    def _values(self) -> np.ndarray:
        with exclusively():
            return self._compute().reshape(self.shape)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        basic = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, basic, lambda plain: self._values[plain])

    def __reduce__(self) -> tuple[Any, ...]:
        """Copies and pickles hold the numbers, and not the model that gives them."""
        return indexing.NumpyIndexingAdapter, (self._values,)
