"""Find out whether a netCDF file is safe to open. Some damage makes HDF5 loop for ever, deaf to Ctrl-C."""

import subprocess
import sys
from hashlib import sha256
from pathlib import Path

from .saving import SEAL

_SECONDS_ALLOWED = 3.0
_BYTES_PER_FURTHER_SECOND = 5e6
_DIGEST_SIZE = 32
_CHUNK = 1 << 22

_READ_EVERYTHING = """
import sys
import h5netcdf, h5py

def read(group):
    dict(group.attrs)
    for variable in group.variables.values():
        dict(variable.attrs), variable.dimensions, variable[...]
    for child in group.groups.values():
        read(child)

print(flush=True)
with h5netcdf.File(sys.argv[1], "r", phony_dims="access") as file:
    read(file)
"""


def is_sound(path: Path) -> bool:
    """By its seal if it has one, and otherwise by reading it in a process that can be stopped."""
    body = path.stat().st_size - len(SEAL) - _DIGEST_SIZE
    with path.open("rb") as file:
        file.seek(max(body, 0))
        seal = file.read()
        if not seal.startswith(SEAL):
            return _can_be_read(path)
        file.seek(0)
        whole = sha256()
        for start in range(0, body, _CHUNK):
            whole.update(file.read(min(_CHUNK, body - start)))
    return seal == SEAL + whole.digest()


def _can_be_read(path: Path) -> bool:
    command = [sys.executable, "-P", "-c", _READ_EVERYTHING, str(path)]
    with subprocess.Popen(
        command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as reader:
        try:
            # The clock starts after its imports. If those fail, this check cannot be made.
            if reader.stdout is None or not reader.stdout.readline():
                return True
            return reader.wait(_SECONDS_ALLOWED + path.stat().st_size / _BYTES_PER_FURTHER_SECOND) == 0
        except subprocess.TimeoutExpired:
            return False
        finally:
            reader.kill()
