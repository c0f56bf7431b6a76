"""Run the notebooks that are named, and store their outputs in place."""

import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

for path in map(Path, sys.argv[1:]):
    notebook = nbformat.read(path, as_version=4)
    # Timings would change every cell at every run.
    NotebookClient(notebook, record_timing=False, coalesce_streams=True).execute(cwd=path.parent)
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        # A progress line leaves an empty output behind.
        cell.outputs = [output for output in cell.outputs if output.get("data") != {"text/plain": ""}]
    nbformat.write(notebook, path)
    print(path, flush=True)
