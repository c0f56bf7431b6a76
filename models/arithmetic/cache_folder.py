"""Somewhere for PyTensor's compiled code when the home is read-only, as it is in many containers."""

import atexit
import os
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

import pytensor


def ensure_writable_cache() -> None:
    """PyTensor's Numba backend makes its folder on import. If it could not, this process gets a temporary one."""
    folder = pytensor.config.base_compiledir / "numba"
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    if os.access(folder, os.W_OK):
        return
    spare = Path(tempfile.mkdtemp(prefix="lifezoo-"))
    atexit.register(shutil.rmtree, spare, ignore_errors=True)
    # The setting has no public way to change once PyMC has been imported. Without this one, PyTensor's error stands.
    with suppress(AttributeError, KeyError):
        pytensor.config._config_var_dict["base_compiledir"].val = spare
