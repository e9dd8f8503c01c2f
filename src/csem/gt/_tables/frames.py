"""The tables of a fit."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import lru_cache, partial
from operator import itemgetter
from typing import TYPE_CHECKING

import numpy as np

from csem._backend import (
    Array,
    Place,
    block_slices,
    map_tasks,
    on_own_device,
    rows_of,
    single_blas,
    to_host,
)
from csem._calls.options import suggestion
from csem._data.tables import RowLabels, person_index
from csem._maths.intervals import normal_quantile
from csem._maths.smoother import smoother_table
from csem._maths.variances import normal_limits, root, standard_error
from csem.gt._columns.catalogue import Column, Inputs, catalogue
from csem.gt._columns.person_table import Derivation, PersonTable
from csem.gt._estimate.pooled import PooledEstimates

if TYPE_CHECKING:
    import pandas as pd


@lru_cache(maxsize=64)
def _labels(names: tuple[str, ...]) -> pd.Index:
    import pandas as pd

    return pd.Index(names)


def _wide_frame(floats: Array, columns: Mapping[str, Array], index: pd.Index) -> pd.DataFrame:
    """Build a wide DataFrame at once: inserting columns one by one is slow beside a small fit.

    The `columns` of the type of `floats` are its rows, in order, and are not copied.
    """
    import pandas as pd

    arrays = list(columns.values())
    labels = _labels(tuple(columns)).copy()
    in_block = np.array([array.dtype == floats.dtype for array in arrays])
    try:
        from pandas.api.internals import create_dataframe_from_blocks
    except ImportError:  # Before pandas 3.
        frame = pd.DataFrame(floats.T, index, labels[in_block], copy=False)
        for i in np.flatnonzero(~in_block).tolist():
            frame.insert(i, labels[i], arrays[i])
        return frame
    blocks = [(floats, np.flatnonzero(in_block))] if len(floats) else []
    blocks += [(arrays[i][None, :].copy(), np.array([i])) for i in np.flatnonzero(~in_block)]
    return create_dataframe_from_blocks(blocks, index, labels)


class ColumnArrays(Mapping[str, Array]):
    """Column name → per-person array, laid out like the input and computed on first use."""

    def __init__(self, persons: PersonTable) -> None:
        self._persons, self._names = persons, persons.names("shown")
        self._known: dict[str, Array] = {}

    @on_own_device
    def __getitem__(self, name: str) -> Array:
        if name not in self._names:
            raise KeyError(f"This fit has no column {name!r}.{suggestion(name, self._names)}")
        if name not in self._known:
            persons, dtype = self._persons, self._persons.columns[name].dtype
            like = persons.like.astype(dtype) if dtype and persons.rows.lazy else persons.like
            self._known[name] = persons.derive([name]).map(itemgetter(0)).join(persons.sizes, like)
        return self._known[name]

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __repr__(self) -> str:
        return f"<per-person arrays: {', '.join(self._names)}>"

    def __reduce__(self) -> tuple[type, tuple[dict[str, Array]]]:
        return dict, (to_host(dict(self)),)


def _frame(inputs: Inputs, labels: RowLabels, *, how: Derivation) -> pd.DataFrame:
    """The float columns are written straight into the one array that the DataFrame will hold."""
    function, length = how.on(inputs)
    place = Place.of(inputs.rows.s2)
    n = len(labels)
    types = [catalogue(how.settings)[name].dtype for name in how.names]
    floats = np.empty((types.count(None), n), f"f{place.itemsize}")
    rows_of_floats = iter(floats)
    targets = [np.empty(n, dtype) if dtype else next(rows_of_floats) for dtype in types]

    def fill(rows: slice) -> None:
        for target, values in zip(targets, to_host(function(rows_of(inputs, rows))), strict=True):
            target[rows] = values

    map_tasks(place, fill, block_slices(n, length if place.xp is np else max(n, 1)))
    return _wide_frame(floats, dict(zip(how.names, targets, strict=True)), person_index(labels))


def estimates(persons: PersonTable) -> pd.DataFrame:
    with single_blas():
        how, inputs = persons.prepare(persons.names("shown"))
        return inputs.map(partial(_frame, how=how), persons.labels).join_frames()


def by_score(persons: PersonTable, names: Sequence[str] | None = None) -> pd.DataFrame:
    """The table by score, or only its columns `names`."""
    import pandas as pd

    columns = [persons.columns[name] for name in names or persons.names("shown", "pooled")]
    persons.tallies([column.name for column in columns if column.at_score is None])
    lookups = persons.lookups({need for c in columns if c.at_score for need in c.needs})

    def values(column: Column) -> Array:
        if column.at_score:
            return column.at_score(lookups, *column.arguments)
        mean = persons.tally(column.name).mean
        truncate = persons.settings.truncate_negative_error_var
        return root(mean, truncate=truncate) if column.role == "pooled" else mean

    index = pd.Index(persons.groups.scores, name="score")
    found = {column.name: values(column) for column in columns}
    floats = [array for array in found.values() if array.dtype == np.float64]
    return _wide_frame(np.reshape(floats, (-1, len(index))), found, index)


def means_over_persons(persons: PersonTable, kinds: Mapping[str, str]) -> pd.DataFrame:
    """By estimator, the mean of each kind of column; `kinds` maps a heading to a name with {e}."""
    import pandas as pd

    estimators = persons.settings.estimators
    names = [name.format(e=e) for e in estimators for name in kinds.values()]
    means = [
        np.nansum(t.count * t.mean) / t.count.sum() if t.count.any() else np.nan
        for t in persons.tallies(names)
    ]
    index = pd.Index(estimators, name="estimator")
    return pd.DataFrame(np.reshape(means, (len(index), -1)), index, list(kinds))


def smooth_fits(persons: PersonTable) -> pd.DataFrame | None:
    return smoother_table(persons.smoothers) if persons.smoothers else None


def item_effects(pooled: PooledEstimates, items: Sequence[Hashable] | None) -> pd.DataFrame:
    import pandas as pd

    effects, missing_answers = pooled.item_effects, pooled.missing_answers
    columns = {
        "n_answered": missing_answers.answered.astype(int) if missing_answers else pooled.n_persons,
        "observed_mean": missing_answers.item_means
        if missing_answers
        else pooled.grand_mean + effects,
        "effect": effects,
    }
    index = pd.Index(items or range(len(effects)), name="item", tupleize_cols=False)
    return pd.DataFrame(columns, index=index)


def dictionary(persons: PersonTable) -> pd.DataFrame:
    import pandas as pd

    names = persons.names("shown", "pooled")
    meanings = [persons.columns[name].meaning for name in names]
    return pd.DataFrame({"meaning": meanings}, index=pd.Index(names, name="column"))


def _band(persons: PersonTable, centre: Array, limits: tuple[Array, Array]) -> pd.DataFrame:
    import pandas as pd

    columns = {"score": persons.groups.scores, "center": centre, "lo": limits[0]}
    band = pd.DataFrame(columns | {"hi": limits[1]})
    if persons.settings.exclude_extremes:
        return band[persons.tally("extreme").mean < 1].reset_index(drop=True)
    return band


def model_band(persons: PersonTable, estimator: str, level: float) -> pd.DataFrame:
    fit = persons.smoothers[estimator]
    centre = root(fit.variance, truncate=False)
    se = standard_error(fit.variance_se**2, fit.variance)
    return _band(persons, centre, normal_limits(centre, se, normal_quantile(level)))


def person_band(persons: PersonTable, estimator: str, interval: str, level: float) -> pd.DataFrame:
    centre = persons.tally(f"csem_{estimator}").mean
    if interval == "calibrated":
        t = "absolute" if estimator == "absolute" else "relative"
        low, up = persons.at_level(level).tallies([f"ci_low_{t}", f"ci_up_{t}"])
        return _band(persons, centre, (low.mean, up.mean))
    se = persons.tally(f"se_{'boot' if interval == 'bootstrap' else 'analytic'}_{estimator}").mean
    return _band(persons, centre, normal_limits(centre, se, normal_quantile(level)))
