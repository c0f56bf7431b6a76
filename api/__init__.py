"""A zoo of Bayesian lifetime models for PyMC.

The public names are listed in `__init__.pyi`, where editors and type checkers see them. Each loads on first use, so
that `lifezoo --help` and reading a file do not wait for PyMC.
"""

from importlib.metadata import version

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__version__ = version("lifezoo")
