"""DataFrames, lists and arrays as arrays of numbers."""

from __future__ import annotations

import sys
from collections.abc import Hashable, Mapping, Sequence
from decimal import Decimal
from functools import partial
from numbers import Real
from os import PathLike
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from csem._backend import (
    Array,
    Device,
    Library,
    Place,
    SupportsArray,
    detached,
    is_array,
    is_traced,
    namespace,
    to_host,
)
from csem._backend.parts import PlacedFrame, is_dask, place_of_chunk
from csem._calls import DataError, Remedy, listing, personal, quoted
from csem._calls.options import public

if TYPE_CHECKING:
    import pandas as pd


TableLike: TypeAlias = (
    "pd.DataFrame | SupportsArray | Table | Sequence[object] | Mapping[Any, object]"
)
"""A DataFrame, an array of any library, rows of numbers, or a mapping of columns."""
VectorLike: TypeAlias = "pd.Series | SupportsArray | Sequence[float] | float"
RowLabels: TypeAlias = "pd.Index | range | np.ndarray"
"""A pandas Index, or the rows' positions in the input."""
_NOT_NUMBERS = {
    "id": "If the column labels the persons, make it the index or use {}.",
    "exclude": "If it is no item, use {}.",
}


class Table(NamedTuple):
    """Numbers with the labels that they came with, if any."""

    values: Array
    rows: pd.Index | None = None
    columns: Sequence[Hashable] | None = None


def is_pandas(data: object, kind: str = "DataFrame") -> bool:
    """Whether `data` is a pandas object of that class, without importing pandas."""
    return "pandas" in sys.modules and isinstance(data, getattr(sys.modules["pandas"], kind))


def cell_name(row: int, column: int, rows: Any, columns: Sequence[Hashable] | None) -> str:
    """`row 'ann', column 'q3'`, by position from 0 where there are no labels."""
    return (
        f"row {personal(quoted(row if rows is None else rows[row]))}, "
        f"column {quoted(column if columns is None else columns[column])}"
    )


def _is_missing(value: object) -> bool:
    pandas = sys.modules.get("pandas")
    return value is None or (pandas is not None and value is pandas.NA)


def _from_objects(cells: Array, name: str, rows: Any, columns: Sequence[Hashable] | None) -> Array:
    numbers = np.empty(cells.shape)
    for position, value in np.ndenumerate(cells):
        if _is_missing(value):
            numbers[position] = np.nan
        elif isinstance(value, Real | Decimal | np.bool_):
            numbers[position] = value
        elif isinstance(value, list | tuple | np.ndarray):
            raise DataError(f"The rows of {name} differ in length. Mark missing values with None.")
        elif cells.ndim != 2:
            where = ", ".join(map(str, position)) or 0
            raise DataError(f"{name} holds {quoted(value)} at position {where}; give numbers.")
        else:
            raise DataError(
                f"{name} holds {personal(quoted(value))}, which is not a number, in "
                f"{cell_name(position[0], position[1], rows, columns)}. Convert it to a number or "
                "to NaN; csem.read_responses does so for files.",
                *(
                    Remedy(sentence, **{option: columns[position[1]]})
                    for option, sentence in _NOT_NUMBERS.items()
                    if columns is not None
                ),
            )
    return numbers


def _from_frame(frame: Any, name: str) -> Array:
    if all(isinstance(t, np.dtype) and t.kind in "iuf" for t in frame.dtypes) and frame.shape[1]:
        return frame.to_numpy()
    single = all(str(dtype).lower() == "float32" for dtype in frame.dtypes)
    values = np.empty(frame.shape, np.float32 if single else np.float64, order="F")
    for j, label in enumerate(frame.columns):
        column = frame.iloc[:, j]
        if column.dtype.kind in "biuf":
            values[:, j] = column.to_numpy(dtype=values.dtype, na_value=np.nan)
            continue
        cells = column.to_numpy(dtype=object)
        # One bad cell turns a whole column into text: name that cell, not the first "1".
        parsed = sys.modules["pandas"].to_numeric(column.astype(object), errors="coerce")
        bad = (parsed.isna() & column.notna()).to_numpy()
        _from_objects(cells[bad, None], name, frame.index[bad], [label])
        values[:, j] = _from_objects(cells[:, None], name, frame.index, [label])[:, 0]
    return values


def as_pandas(data: Any) -> Any:
    """A table or a column of polars, Arrow or xarray as pandas has it. Anything else stays."""
    library = type(data).__module__.partition(".")[0]
    if library == "xarray":
        if not hasattr(data, "data_vars"):
            return data.to_pandas() if data.ndim in (1, 2) else data.to_numpy()
        if len(data.dims) == 2 and len(data.data_vars) == 1:
            return next(iter(data.data_vars.values())).to_pandas()
        return data.to_dataframe()
    if library == "polars" and hasattr(data, "collect"):
        data = data.collect()
    return data.to_pandas() if hasattr(data, "to_pandas") else data


def as_numbers(data: Any, name: str) -> Table:
    """`data` as an array of real numbers of any shape; a device array stays where it is."""
    if isinstance(data, Table):
        return data
    if isinstance(data, str | PathLike):
        raise DataError(
            f"{name} must hold numbers; got the text {quoted(str(data))}. To read a file, use "
            "csem.read_responses or csem.read_table."
        )
    if isinstance(data := as_pandas(data), Mapping):
        import pandas as pd

        try:
            data = pd.DataFrame(data)
        except ValueError as error:
            raise DataError(f"{name} is not a table: {error}.") from error
    if is_pandas(data):
        return Table(_from_frame(data, name), data.index, list(data.columns))
    if is_pandas(data, "Series"):
        return Table(_from_frame(data.to_frame(), name)[:, 0], data.index)
    if isinstance(data, np.ma.MaskedArray):
        data = np.ma.filled(data if data.dtype.kind == "f" else data.astype(float), np.nan)
    if is_array(data) and namespace(data) is not np:
        if namespace(data).isdtype(data.dtype, "complex floating"):
            raise DataError(f"{name} holds complex numbers; give real ones.")
        return Table(detached(data))
    if isinstance(data, list | tuple) and data and is_traced(data[0]):
        return Table(namespace(data[0]).asarray(data))  # jit traces a list number by number.
    try:
        values = np.asarray(data)
    except ValueError:
        values = np.asarray(None)
    if values.dtype.kind not in "biuf":
        values = _from_objects(np.asarray(data, dtype=object), name, None, None)
    return Table(values)


def as_vector(data: Any, name: str) -> Array:
    """`data` as a one-dimensional array of numbers."""
    values = as_numbers(data, name).values
    if values.ndim != 1:
        raise DataError(f"{name} must be a vector; got shape {tuple(values.shape)}.")
    return values


@public
def to_backend(data: TableLike, xp: Library, *, device: Device = None) -> Table:
    """Put a DataFrame on an array backend and keep its labels for tables and messages.

    Parameters
    ----------
    data : DataFrame, array or list
        The table to move. A Dask array stays lazy, and its chunks move as they are read. A Dask
        DataFrame is read whole, so pass its `to_dask_array()`.
    xp : str or array namespace
        "numpy", "jax", "cupy", or the module itself.
    device : optional
        A device of that library. Without one, Dask's chunks take all of CuPy's cards in turn.

    Returns
    -------
    table
        Every analysis takes it as `data`. Its `values` are in the widest float type that the
        device offers.

    Examples
    --------
    >>> import csem
    >>> table = csem.to_backend(csem.datasets.ipip_like(), "numpy")  # or "cupy", or "jax"
    >>> round(csem.csem_gt(table).erho2, 2)
    0.81
    """
    place = Place.chosen(xp, device)
    if is_array(data) and is_dask(data):
        lazy: Array = data
        return lazy.map_blocks(
            lambda chunk, block_id: _chunk_on_backend(chunk, block_id[0], xp, device).values,
            meta=place.full((0,) * lazy.ndim, 0.0),
        )
    return _placed(data, place)


def _placed(data: Any, place: Place) -> Table:
    table = as_numbers(data, "data")
    return table._replace(values=place.floats(table.values))


def partitions_on_backend(frame: Any, xp: Library) -> PlacedFrame:
    """A Dask DataFrame whose partitions go to that backend as they are read."""
    return PlacedFrame(frame, partial(_chunk_on_backend, xp=xp, device=None))


def _chunk_on_backend(chunk: Any, number: int, xp: Library, device: Device) -> Table:
    return _placed(chunk, place_of_chunk(number, xp, device))


def columns_of(table: Any) -> dict[Hashable, Any] | None:
    """A DataFrame's or a mapping's columns by name; None for anything else."""
    if is_pandas(table := as_pandas(table)):
        if not table.columns.is_unique:
            twice = listing(table.columns[table.columns.duplicated()].unique())
            raise DataError(f"Column {twice} occurs twice; give each its own name.")
        named = [name for name in table.index.names if name not in (None, *table.columns)]
        table = table.reset_index(named) if named else table
    elif not isinstance(table, Mapping):
        return None
    return dict(table.items())


def named_columns(table: Any) -> dict[str, Any] | None:
    """`columns_of`, by lower-case name."""
    columns = columns_of(table)
    return None if columns is None else {str(n).strip().lower(): c for n, c in columns.items()}


def require_values(values: Array, allowed: Array, name: str, need: str) -> None:
    """Raise, naming the first of `values` that is not `allowed`. Traced values cannot be seen."""
    if is_traced(values) or is_traced(allowed) or namespace(allowed).all(allowed):
        return
    position = tuple(np.argwhere(~to_host(allowed))[0].tolist())
    where = f" at position {position[0] if len(position) == 1 else position}" if position else ""
    raise DataError(f"{name} is {to_host(values)[position]:g}{where}. {need}")


def person_index(labels: RowLabels) -> pd.Index:
    """Row labels as the index of a per-person table."""
    import pandas as pd

    index = labels if isinstance(labels, pd.Index) else pd.Index(labels)
    return index.rename("person") if index.nlevels == 1 else index


def person_frame(columns: dict[str, Array], labels: RowLabels) -> pd.DataFrame:
    import pandas as pd

    return pd.DataFrame(to_host(columns), person_index(labels))


def by_person_and_score(
    arrays: Mapping[str, Array], labels: RowLabels, scores: pd.Index
) -> pd.DataFrame:
    """Arrays of shape (persons, scores), as columns."""
    import pandas as pd

    codes, persons = pd.factorize(person_index(labels).to_flat_index())
    index = pd.MultiIndex(
        [persons, scores],
        [np.repeat(codes, len(scores)), np.tile(np.arange(len(scores)), len(codes))],
        names=["person", "score"],
        verify_integrity=False,
    )
    return pd.DataFrame({name: to_host(a).ravel() for name, a in arrays.items()}, index)
