"""A `pm.Model` as a log-density. Only this folder uses private interfaces of PyTensor, Numba and nutpie."""
