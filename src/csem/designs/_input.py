"""From a long table or an array to scores and their layout."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from csem._backend import Array, Place, is_array, is_on_mesh, to_host
from csem._backend.parts import is_dask
from csem._calls import (
    DataError,
    Elsewhere,
    Gravity,
    Remedy,
    Words,
    doubt,
    hand_in,
    listing,
    personal,
    quoted,
)
from csem._calls import options as check
from csem._data import NA_ACTIONS
from csem._data.checks.facets import examine_array, examine_long
from csem._data.labels import Levels
from csem._data.long import Long, LongChoices, chosen, host_scores, long_of, ranks_within
from csem._data.subsets import refuse_distributed
from csem._data.tables import as_numbers, as_pandas, columns_of, is_pandas
from csem.designs._formula import Formula, members
from csem.designs._kernels import extent
from csem.designs._layout import CrossedLayout, DesignLayout, ListedLayout
from csem.designs._strata.input import has_strata


class CompleteArray(NamedTuple):
    """Scores with an axis for each facet and none missing, where the caller has them."""

    values: Array
    labels: list[Any]
    n_dropped: int = 0

    @property
    def like(self) -> Array:
        return self.values


def _from_array(data: Any, formula: Formula) -> tuple[Array, list[Any]]:
    """An axis for each facet, and its labels. An xarray's are found by the facets' names."""
    import pandas as pd

    labels: list[Any] = []
    if is_pandas(data):
        data, labels = as_numbers(data, "data").values, list(data.axes)
    elif hasattr(data, "dims"):
        data = data.transpose(*formula.names) if set(data.dims) == set(formula.names) else data
        data, labels = data.to_numpy(), [data.get_index(dim) for dim in data.dims]
    if is_array(data) and is_dask(data):
        refuse_distributed("g_study", data)
    try:
        values = data if is_array(data) else np.asarray(data, dtype=float)
    except (TypeError, ValueError) as error:
        raise DataError(f"data must be a long table or an array of numbers: {error}") from None
    if values.ndim != len(formula.names) or 0 in values.shape:
        raise DataError(
            f"The array has shape {tuple(values.shape)}, but the design needs an axis for each "
            f"of {listing(formula.names)}, in that order."
        )
    if isinstance(values, np.ndarray) and values.dtype.kind not in "biuf":
        values = as_numbers(values.ravel(), "data").values.reshape(values.shape)
    return as_numbers(values, "data").values, labels or list(map(pd.RangeIndex, values.shape))


def _is_ready(values: Array, choices: LongChoices) -> bool:
    """Whether an array can be analysed as it is."""
    if any(dict(choices)[name] is not None for name in ("missing", "exclude", "reverse")):
        return False
    check.choice("na_action", choices["na_action"], NA_ACTIONS)
    return not is_on_mesh(values) and bool(np.isfinite(to_host(extent(values))).all())


def _made_long(values: Array, labels: Sequence[Any], formula: Formula) -> Long:
    codes = np.indices(values.shape).reshape(values.ndim, -1)
    scores, like = host_scores([values])
    facets = list(map(Levels, formula.names, codes, labels))
    return Long(scores.ravel(), facets, range(scores.size), like)


def _ascending(facet: Levels) -> Levels:
    import pandas as pd

    return facet.in_order(np.argsort(pd.factorize(facet.labels, sort=True)[0]))


def _from_columns(
    columns: Mapping[Hashable, Any], formula: Formula, scores: list[Any], person: str
) -> Long:
    """Facets with no column are the score columns, or repeats that are numbered as they come."""
    import pandas as pd

    names, everything = formula.names, formula.effects()[-1]
    absent = [name for name in names if name not in columns]
    repeats = [n for n in absent if formula.closed(1 << names.index(n)) == everything][:1]
    repeats = [] if len(scores) > 1 and len(absent) == 1 else repeats
    # If the persons and another facet lack a column, the score columns are that other facet.
    lacking = sorted((name for name in absent if name not in repeats), key=person.__eq__)
    stacked = lacking[:1] if len(scores) > 1 else []
    if len(scores) > 1 and not stacked:
        design = formula.text() or ""
        raise DataError(
            f"The score columns {listing(scores)} are levels of a facet that the design lacks.",
            Remedy(
                "Name it, as in {}.",
                design=f"({design}) x criterion" if ":" in design else f"{design} x criterion",
            ),
        )
    given = [name for name in names if name not in (*repeats, *stacked)]
    long = long_of(columns, given, scores, next(iter(stacked), None), person)
    facets = {facet.name: facet for facet in long.facets}
    for name in repeats:
        codes = np.stack([facet.codes for facet in long.facets])
        ranks = ranks_within(np.unique(codes, axis=1, return_inverse=True)[1].ravel())
        if not ranks.any():
            long_of(columns, names, scores, None, person)  # This names the misspelt column.
        facets[name] = Levels(name, ranks, pd.RangeIndex(1, ranks.max() + 2))
        doubt(
            f"No column is named {name!r}, so the rows that agree in {listing(given)} were taken "
            "as its levels.",
            gravity=Gravity.NOTE,
        )
    return long._replace(facets=[facets[name] for name in names])


def load(
    data: Any, formula: Formula, score: Any, roles: tuple[int, int], choices: LongChoices
) -> Long | CompleteArray:
    """The observed scores, examined."""
    scores = score if isinstance(score, list) and score else [score]
    if hasattr(data, "dims"):  # xarray
        table = data.to_dataframe().reset_index() if hasattr(data, "data_vars") else data
    else:
        table = as_pandas(data)
    columns = None if hasattr(table, "dims") else columns_of(table)
    if is_pandas(table) and len(formula.names) == 2 and not {*formula.names, *scores} & {*table}:
        columns = None  # persons × items
    person = formula.innermost(roles[0])[0]
    # Strata, and the items in them, are meant to differ in scale.
    apart = [f for f in range(len(formula.names)) if formula.closed(1 << f) & roles[1]]
    groups = members(roles[0])
    if columns is None:
        values, labels = _from_array(table, formula)
        if len(labels) == 2 and person == 1:
            _doubt_axes(formula.names[0], *values.shape)
        if not has_strata(formula, *roles) and _is_ready(values, choices):
            by_name = dict(zip(formula.names, labels, strict=True))
            hand_in(examine_array(values, by_name, person, _on_scales, apart=apart, groups=groups))
            return CompleteArray(values, labels)
        long = chosen(_made_long(values, labels, formula), person, choices)
    else:
        long = _from_columns(columns, formula, scores, formula.names[person])
        long = chosen(long, person, choices)
        long = long._replace(facets=list(map(_ascending, long.facets)))
    hand_in(examine_long(long, person, _on_scales, apart=apart, groups=groups))
    return long


def _doubt_axes(name: str, n_rows: int, n_persons: int) -> None:
    """A table of persons × raters under the design r:p is read the other way round."""
    if n_rows > n_persons:
        doubt(
            f"A table's axes follow the design, so its {n_rows:,} rows were taken as "
            f"{quoted(name)} and its {n_persons:,} columns as the persons. If the "
            "rows are the persons, transpose it."
        )


def _on_scales(_: Hashable) -> Words:
    return [
        "They were treated as draws from one pool, which overstates absolute error. Put them on "
        "one scale, or nest them in a fixed facet with a level for each scale.",
        Elsewhere("For persons × items, that is {}.", command="--strata", function='"p x (i:h)"'),
    ]


def laid_out(
    loaded: Long | CompleteArray, formula: Formula, roles: tuple[int, int]
) -> tuple[Array, DesignLayout]:
    """The scores in the library in which they came, and their layout."""
    place = Place.of(loaded.like)
    if isinstance(loaded, CompleteArray):
        values, labels = loaded.values, list(map(np.asarray, loaded.labels))
    else:
        values = None if has_strata(formula, *roles) else _as_array(loaded)
        labels = [np.asarray(facet.labels) for facet in loaded.facets]
        if values is None:
            return _listed(loaded, formula, labels, place)
    layout = CrossedLayout(formula, labels, place, roles[0])
    return layout.arranged(values), layout


def _as_array(long: Long) -> Array | None:
    """The scores with an axis for each facet, if each combination of labels has one."""
    shape = tuple(len(facet.labels) for facet in long.facets)
    if math.prod(shape) != len(long.scores):
        return None
    values = np.full(shape, np.nan)
    values[tuple(facet.codes for facet in long.facets)] = long.scores
    return None if np.isnan(values).any() else values


def _listed(
    long: Long, formula: Formula, labels: Sequence[Array], place: Place
) -> tuple[Array, ListedLayout]:
    codes = [facet.codes for facet in long.facets]
    layout = ListedLayout(formula, codes, labels, place)
    cells = layout[layout.effects[-1]]
    if len(cells.sizes) < layout.n:
        twins = np.flatnonzero(cells.codes == cells.sizes.argmax())[:2]
        cell = ", ".join(
            f"{name} {personal(quoted(levels[own[twins[0]]]))}"
            for name, own, levels in zip(formula.names, codes, labels, strict=True)
        )
        rows = personal(listing(long.rows[i] for i in twins.tolist()))
        raise DataError(
            f"Rows {rows} both score {cell}. Remove one, or add the facet in which they differ to "
            "the design.",
            Remedy("If they are repeats, use {} instead.", design=f"repeat:({formula.text()})"),
        )
    return place.floats(long.scores), layout
