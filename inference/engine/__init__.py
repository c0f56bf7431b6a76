"""A `pm.Model` as a log-density. Only this room uses private interfaces of PyTensor, Numba and nutpie."""
