"""The tables of a fit."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from csem._backend import Array, to_host
from csem._data.tables import person_index
from csem._options import normal_quantile, suggestion
from csem.gt import _kernels as k
from csem.gt._columns import Columns, column_names, split_name
from csem.gt._study import Study

if TYPE_CHECKING:
    import pandas as pd


class PersonArrays(Mapping[str, Array]):
    """Column name → per-person array, computed on first use."""

    def __init__(self, study: Study) -> None:
        self._study, self._names = study, column_names(study.model.options)
        self._known: dict[str, Array] = {}

    def __getitem__(self, name: str) -> Array:
        if name not in self._names:
            raise KeyError(f"This fit has no column {name!r}.{suggestion(name, self._names)}")
        if name not in self._known:
            self._known[name] = self._study.column(name)
        return self._known[name]

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __repr__(self) -> str:
        return f"<per-person arrays: {', '.join(self._names)}>"


def _person_frame(columns: Columns, labels: Any, *, names: Sequence[str]) -> pd.DataFrame:
    import pandas as pd

    index = person_index(labels)
    return pd.DataFrame({name: to_host(columns[name]) for name in names}, index=index)


def estimates(study: Study) -> pd.DataFrame:
    names = column_names(study.model.options)
    frames = study.map(partial(_person_frame, names=names), names, study.labels)
    return frames.join_frames()


def averaged_columns(study: Study) -> list[str]:
    """The columns that `by_score` has to average; the others are constant within a group."""
    constant = ("conditioning_value", "group_size", "smoothed_")
    return [name for name in column_names(study.model.options) if not name.startswith(constant)]


def by_score(study: Study, names: Sequence[str] | None = None) -> pd.DataFrame:
    """The table by score, or only its columns `names`."""
    import pandas as pd

    options, groups = study.model.options, study.survey.groups
    if names is None:
        names = [*column_names(options), *(f"pooled_csem_{e}" for e in options.estimators)]
    needed = {name.replace("pooled_csem", "error_var") for name in names}
    study.tallies([name for name in averaged_columns(study) if name in needed])

    def column(name: str) -> Array:
        kind, e = split_name(name)
        if kind == "pooled_csem":
            truncate = options.truncate_negative_error_var
            return k.root(column(f"error_var_{e}"), truncate=truncate)
        if kind.startswith("smoothed"):
            variance = study.smoother(e).variance
            return k.root(variance, truncate=False) if kind == "smoothed_csem" else variance
        if kind in ("conditioning_value", "group_size"):
            return groups.sizes if kind == "group_size" else groups.scores
        return study.tally(name).mean

    return pd.DataFrame({n: column(n) for n in names}, index=pd.Index(groups.scores, name="score"))


def smooth_fits(study: Study) -> pd.DataFrame | None:
    import pandas as pd

    if study.model.options.smooth_degree is None:
        return None
    fits = {name: study.smoother(name) for name in study.model.options.estimators}
    rows = {
        name: {f"b{i}": b for i, b in enumerate(fit.coefficients)}
        | {"r2": fit.r2, "rmse": fit.rmse, "n": fit.n}
        for name, fit in fits.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("estimator")


def _band(study: Study, used: Array, centre: Array, limits: tuple[Array, Array]) -> pd.DataFrame:
    import pandas as pd

    columns = {"score": study.survey.groups.scores, "center": centre, "lo": limits[0]}
    return pd.DataFrame(columns | {"hi": limits[1]})[used].reset_index(drop=True)


def _fitted_groups(study: Study) -> Array:
    if not study.model.options.exclude_extremes:
        return np.ones(len(study.survey.groups.scores), dtype=bool)
    return study.tally("extreme").mean < 1


def model_band(study: Study, estimator: str, level: float) -> pd.DataFrame:
    fit = study.smoother(estimator)
    centre = k.root(fit.variance, truncate=False)
    se = k.standard_error(fit.variance_se**2, fit.variance)
    limits = k.normal_limits(centre, se, normal_quantile(level))
    return _band(study, _fitted_groups(study), centre, limits)


def person_band(study: Study, estimator: str, interval: str, level: float) -> pd.DataFrame:
    centre = study.tally(f"csem_{estimator}").mean
    if interval == "calibrated":
        names = [f"ci_{side}_{estimator.partition('_')[0]}" for side in ("low", "up")]
        low, up = study.at_level(level).tallies(names).values()
        limits = low.mean, up.mean
    else:
        name = f"se_{'boot' if interval == 'bootstrap' else 'analytic'}_{estimator}"
        limits = k.normal_limits(centre, study.tally(name).mean, normal_quantile(level))
    return _band(study, _fitted_groups(study), centre, limits)
