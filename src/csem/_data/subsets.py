"""Some columns or rows of a table: its subscales, or a group of its persons."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from csem._backend import Array, Place, is_array, kernel, namespace, precise, to_host
from csem._backend.parts import Parts, is_dask, parts_of
from csem._calls import DataError, doubt, listing, personal
from csem._calls.options import is_list
from csem._data.checked import Responses, distributed, require_one_each
from csem._data.choosing import columns_at, id_columns
from csem._data.column_groups import column_groups, group_names
from csem._data.loading import checked_table
from csem._data.matching import in_row_order
from csem._data.names import Names
from csem._data.tables import Table, as_numbers, as_pandas, is_pandas

if TYPE_CHECKING:
    import pandas as pd


def refuse_distributed(analysis: str, *inputs: Any) -> None:
    """Refuse Dask or sharded data, before anything is read of them."""
    for data in (each.values if isinstance(each, Table) else each for each in inputs):
        if is_dask(data):
            raise DataError(f"{analysis} cannot run on Dask data. Call .compute() on them first.")
        if is_array(data) and data.ndim == 2 and len(parts_of(data).items) > 1:
            raise distributed(analysis)


def two_dimensional(data: Any, name: str) -> Table:
    """The table as numbers, with a name for each column."""
    table = as_numbers(data, name)
    if table.values.ndim != 2:
        raise DataError(
            f"{name} must be a persons × items table; got shape {tuple(table.values.shape)}."
        )
    return table._replace(columns=list(table.columns or range(table.values.shape[1])))


class Subscaled(NamedTuple):
    table: Table
    """The subscales' columns, one subscale after the other."""
    sizes: list[int]
    names: list[str] | None


def doubt_left_out(columns: Sequence[Hashable]) -> None:
    if columns:
        doubt(f"Column {listing(columns)} is in no subscale and was left out.")


def by_subscale(data: Any, spec: Any, option: str, *, sizes: bool) -> Subscaled:
    """No other column is looked at, so that none can cost a person. `spec` is a `Grouping`."""
    table = None if is_pandas(data := as_pandas(data)) else two_dimensional(data, "data")
    items = list(data.columns if table is None else table.columns or ())
    groups = column_groups(spec, items, option, sizes=sizes)
    if len(groups) < 2:
        raise DataError(f"{option} needs at least 2 subscales; it has {len(groups)}.")
    order = [j for group in groups for j in group]
    doubt_left_out([items[j] for j in np.setdiff1d(range(len(items)), order).tolist()])
    table = as_numbers(data.iloc[:, order], "data") if table is None else columns_at(table, order)
    return Subscaled(table, list(map(len, groups)), group_names(spec, items, groups))


@kernel
def _taken(x: Array, positions: Array) -> Array:
    return namespace(x).take(x, positions, axis=0)


def rows_at(table: Table, positions: Array) -> Table:
    """Take some rows. They keep their labels; without any, their positions become those."""
    import pandas as pd

    if np.array_equal(positions, np.arange(table.values.shape[0])):
        return table
    with precise(table.values):
        values = _taken(table.values, Place.of(table.values).codes(positions))
    labels = pd.Index(positions) if table.rows is None else table.rows[positions]
    return Table(values, labels, table.columns)


def named_rows(table: Table, marked: Array) -> str:
    """The labels of the first few, for a message."""
    rows = np.flatnonzero(marked)[:9]
    return personal(listing((rows if table.rows is None else table.rows[rows]).tolist()))


def column_or_vector(data: Any, vector: Any, id: Any, option: str) -> tuple[Any, Any]:
    """The table, and a value for each row. If `vector` names a column, the table loses it."""
    if not isinstance(vector, str):
        return data, in_row_order(vector, data, id, option)
    if not is_pandas(data := as_pandas(data)):
        raise DataError(
            f"{option} names a column, but the data have none. Give a value for each row."
        )
    name = Names(data.columns, "data").find(vector, option)
    is_id = name in id_columns(data.columns, id)
    return data if is_id else data.drop(columns=name), data[name].to_numpy()


def one_for_each_row(vector: Any, table: Table, option: str) -> pd.Series:
    """Values of any kind, on the host."""
    import pandas as pd

    vector = to_host(vector) if is_array(vector) else vector
    if not is_list(vector) or getattr(vector, "ndim", 1) != 1 or isinstance(vector, Mapping | set):
        raise DataError(f"{option} must be a vector with a value for each row, or a column's name.")
    require_one_each(values := pd.Series(vector), table.values.shape[0], option)
    return values


def rows_kept(responses: Responses) -> Array:
    """The positions of the kept rows in the table that was loaded, on the host."""
    kept = responses.whole("This analysis").kept
    return np.arange(responses.n_persons) if kept is None else to_host(kept)


def in_rows(responses: Responses, positions: Array) -> Responses:
    """Some of the persons of a complete table. It is not examined again."""
    import pandas as pd

    rows = responses.whole("This analysis")
    table = Table(rows.values, pd.Index(rows.labels), responses.items)
    return checked_table(rows_at(table, positions), "listwise")[0]


def in_columns(responses: Responses, positions: Sequence[int]) -> Responses:
    """Some of the items, of which everybody must have answered two. They are not examined again."""
    rows = responses.whole("This analysis")
    table = columns_at(Table(rows.values, None, responses.items), positions)
    return replace(
        checked_table(table, "available" if responses.missing_answers else "listwise")[0],
        parts=Parts([rows._replace(values=table.values)]),
        input_sizes=responses.input_sizes,
        input_labels=responses.input_labels,
    )
