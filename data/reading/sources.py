"""From whatever the user passes to a table."""

import os
import sys
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ..errors import DataError
from .delimited import read_delimited
from .evidence import is_named
from .limits import check_size
from .options import Options, option
from .periods import period_places
from .table import Column, Table, column_names, column_of_cells, trimmed
from .workbook import XLS_MARK, XLSX_MARK, read_workbook


def load_table(source: Any, options: Options) -> Table:
    if isinstance(source, str) and source == "-":
        source = getattr(sys.stdin, "buffer", sys.stdin)
    if isinstance(source, str | os.PathLike):
        raw = _read_path(Path(os.path.expanduser(source)))
    elif not isinstance(source, pd.DataFrame | pd.Series) and hasattr(source, "read"):
        raw, was_text = _read_stream(source)
        options = replace(options, encoding="utf-8") if was_text else options
    else:
        return _frame_table(_frame(source))
    if raw.startswith((XLSX_MARK, XLS_MARK)):
        return read_workbook(raw, options)
    if options.sheet is not None:
        raise DataError(f"The file is not a workbook. Leave out {option('sheet', options.sheet)}.")
    return read_delimited(raw, options)


def _read_path(path: Path) -> bytes:
    try:
        if path.is_dir():
            raise DataError(f"{path} is a directory. Name a file in it.")
        check_size("bytes", path.stat().st_size)
        with path.open("rb") as stream:
            return _read_stream(stream)[0]
    except DataError:
        raise
    except FileNotFoundError:
        raise DataError(f"No such file: {str(path)[:300]!r}.") from None
    except (OSError, ValueError) as error:
        raise DataError(f"Cannot read {str(path)[:300]!r}: {getattr(error, 'strerror', error)}.") from None


def _read_stream(stream: IO[Any]) -> tuple[bytes, bool]:
    """The stream's bytes, and whether it had decoded them already. Pieces keep an endless one in bounds."""
    pieces, size, rows, was_text = [], 0, 0, False
    try:
        while piece := stream.read(1 << 24):
            was_text = isinstance(piece, str)
            pieces.append(piece.encode() if was_text else piece)
            size += len(pieces[-1])
            rows += pieces[-1].count(b"\n")
            check_size("bytes", size)
            check_size("rows", rows)
    except DataError:
        raise
    except UnicodeError:
        raise DataError("The file was opened in the wrong encoding. Open it as 'rb', or pass its path.") from None
    except (OSError, ValueError) as error:
        raise DataError(f"Cannot read the file: {error}.") from None
    return b"".join(pieces), was_text


def _frame(source: Any) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        return source
    if isinstance(source, pd.Series):
        return source.to_frame("time" if source.name is None else source.name)
    if isinstance(source, np.ma.MaskedArray) and source.dtype.names:
        source = {name: source[name] for name in source.dtype.names}
    if hasattr(source, "__arrow_c_stream__"):  # polars, pyarrow and others, which iterate over their columns
        return _arrow_frame(source)
    if isinstance(source, Iterable) and not isinstance(source, bytes | bytearray):
        try:
            # pandas turns masked values into NaN and a record array's fields into columns.
            frame = pd.DataFrame(source if isinstance(source, Mapping) or hasattr(source, "ndim") else [*source])
        except (TypeError, ValueError) as error:
            raise DataError(f"Cannot make a table of the data: {error}.") from None
        if isinstance(frame.columns, pd.RangeIndex):
            frame.columns = ["time"] if frame.shape[1] == 1 else [""] * frame.shape[1]
        return frame
    raise DataError(
        f"Cannot read a {type(source).__name__}. Give a path, an open file, a DataFrame or a list of times."
    )


def _arrow_frame(source: Any) -> pd.DataFrame:
    try:
        rows = pa.chunked_array(source)
        is_table = pa.types.is_struct(rows.type)
        table = (
            pa.Table.from_struct_array(rows) if is_table else pa.table({getattr(source, "name", "") or "time": rows})
        )
        return table.to_pandas(date_as_object=False)
    except (pa.ArrowException, ValueError) as error:
        raise DataError(f"Cannot make a table of the data: {error}. Give a pandas DataFrame.") from None


def _frame_table(frame: pd.DataFrame) -> Table:
    check_size("rows", len(frame))
    check_size("cells", frame.size)
    # An index named like one of our columns is that column.
    roles = ("time", "status", "count", "cause", "lower", "upper", "entry")
    levels = [name for name in frame.index.names if isinstance(name, str) and name not in frame.columns]
    if levels := [name for name in levels if is_named(name, *roles, surely=True)]:
        frame = frame.reset_index(levels)
    elif _is_indexed_by_shipment(frame):
        frame = frame.reset_index(allow_duplicates=True)
    names = column_names([str(name) for name in frame.columns])
    columns = [_frame_column(name, frame.iloc[:, position]) for position, name in enumerate(names)]
    return Table(columns, np.arange(1, len(frame) + 1), noun="row")


def _is_indexed_by_shipment(frame: pd.DataFrame) -> bool:
    labelled = frame.index.names != [None] or frame.index.dtype.kind not in "iu"
    return labelled and len(period_places([str(name) for name in frame.columns])) > 1


def _frame_column(name: str, series: pd.Series) -> Column:
    if isinstance(series.dtype, pd.CategoricalDtype):
        # Missing values have the code -1, which picks the blank at the end.
        labels = column_of_cells(name, [*series.cat.categories, None])
        codes = series.cat.codes.to_numpy(np.int64) % len(labels.text)
        typed_labels = None if labels.typed is None else labels.typed[codes]
        original = pd.Categorical(series.copy()) if series.cat.ordered else series.to_numpy(copy=True)
        return Column(name, labels.text.take(codes), typed_labels, original)
    values = pd.Series(series.to_numpy() / np.timedelta64(1, "D")) if series.dtype.kind == "m" else series
    typed: np.ndarray | None = np.ones(len(series), dtype=bool)
    if values.dtype.kind == "M":
        values = pd.to_datetime(values, utc=True).dt.tz_localize(None)
    elif pd.api.types.infer_dtype(values) == "string":
        typed = None
    elif values.dtype.kind not in "biuf":
        return replace(column_of_cells(name, values.tolist()), original=series.to_numpy(copy=True))
    try:
        column = Column(name, trimmed(pa.array(values, from_pandas=True)), typed)
    except (pa.ArrowException, TypeError, UnicodeError):
        column = column_of_cells(name, values.tolist())
    return replace(column, original=series.to_numpy(copy=True))
