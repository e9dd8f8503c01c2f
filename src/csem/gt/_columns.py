"""The per-person columns of one part of the table, each derived when it is asked for."""

from __future__ import annotations

from dataclasses import dataclass, field

from csem._backend import Array, Place
from csem._data.groups import Groups
from csem._options import normal_quantile
from csem.gt import _kernels as k
from csem.gt._calibration import Calibration, calibrated_limits
from csem.gt._model import Model, Options
from csem.gt._persons import Persons

GENERAL = ("observed_score", "conditioning_value", "group_size", "extreme", "cov_xim")
_UNCERTAINTY = ("sampling_var", "se", "ci_low", "ci_up")
FITTED = "fitted_error_var"
"""Prefix of a private column: the error variance of the persons in the smoother's sample."""


def column_names(options: Options) -> list[str]:
    sources = ("analytic", "boot") if options.bootstrap else ("analytic",)
    kinds = ["error_var", "csem", *(f"{kind}_{s}" for s in sources for kind in _UNCERTAINTY)]
    if options.smooth_degree is not None:
        kinds += ["smoothed_error_var", "smoothed_csem"]
    types = [name for name in k.ERROR_TYPES if name in options.error_type]
    return [
        *GENERAL,
        *(f"{kind}_{name}" for name in options.estimators for kind in kinds),
        *(f"ci_{side}_{name}" for name in types for side in ("low", "up")),
    ]


def split_name(name: str) -> tuple[str, str]:
    """`se_boot_relative_full` → `se_boot`, `relative_full`."""
    for suffix in (*k.ESTIMATORS, "relative"):
        if name.endswith(f"_{suffix}"):
            return name.removesuffix(f"_{suffix}"), suffix
    return name, ""


@dataclass(frozen=True)
class Shared:
    """What some columns need from the whole sample. A field is None unless one of them does."""

    model: Model
    groups: Groups | None = None
    calibration: Calibration | None = None
    smoothed: dict[str, Array] = field(default_factory=dict)


class Columns:
    """`columns[name]` for the persons of one part."""

    def __init__(self, persons: Persons, boot: dict[str, Array] | None, shared: Shared) -> None:
        self._persons, self._boot, self._shared = persons, boot or {}, shared
        self._model, self._place = shared.model, Place.of(persons.score)
        self._known: dict[str, Array] = {}

    def __getitem__(self, name: str) -> Array:
        if name not in self._known:
            kind, suffix = split_name(name)
            self._known[name] = self._estimate(kind, suffix) if suffix else self._general(kind)
        return self._known[name]

    @property
    def conditioning(self) -> Array:
        return self._persons.conditioning

    @property
    def codes(self) -> Array:
        return self._persons.codes

    def _general(self, name: str) -> Array:
        persons, place, groups = self._persons, self._place, self._shared.groups
        if name == "extreme":
            return persons.floor | persons.ceiling
        if name in ("observed_score", "cov_xim"):
            return persons.score if name == "observed_score" else persons.c
        assert groups is not None
        table = place.indices(groups.sizes) if name == "group_size" else place.floats(groups.scores)
        return place.xp.take(table, self.codes)

    def _in_fit(self, values: Array) -> Array:
        if not self._model.options.exclude_extremes:
            return values
        return self._place.xp.where(self["extreme"], self._place.xp.nan, values)

    def _estimate(self, kind: str, name: str) -> Array:
        model, persons, place = self._model, self._persons, self._place
        match kind:
            case "error_var":
                e = model.estimators[name]
                return k.error_variance(persons.s2, persons.c, model.sigma2.item, e)
            case "csem":
                truncate = model.options.truncate_negative_error_var
                return k.root(self[f"error_var_{name}"], truncate=truncate)
            case "sampling_var_analytic":
                e = model.estimators[name]
                t = k.analytical_sampling_variance(model.sigma2.residual, model.item_effects, e)
                return place.full(persons.s2.shape, float(t))
            case "sampling_var_boot":
                return self._boot[f"{kind}_{name}"]
            case "se_analytic" | "se_boot":
                t = self[f"sampling_var_{kind.removeprefix('se_')}_{name}"]
                return k.standard_error(t, self[f"error_var_{name}"])
            case "smoothed_error_var":
                by_group = place.floats(self._shared.smoothed[name])
                return self._in_fit(place.xp.take(by_group, self.codes))
            case "smoothed_csem":
                return k.root(self[f"smoothed_error_var_{name}"], truncate=False)
            case _ if kind == FITTED:
                return self._in_fit(self[f"error_var_{name}"])
        tail = kind.removeprefix("ci_low").removeprefix("ci_up")
        low, up = self._limits(tail.removeprefix("_"), name)
        self._known |= {f"ci_low{tail}_{name}": low, f"ci_up{tail}_{name}": up}
        return self._known[f"{kind}_{name}"]

    def _limits(self, source: str, name: str) -> tuple[Array, Array]:
        xp, options = self._place.xp, self._model.options
        if not source:
            assert self._shared.calibration is not None
            return calibrated_limits(self._persons, name, self._shared.calibration, self._model)
        csem = self[f"csem_{name}"]
        if source == "analytic" or options.ci_method == "normal":
            z = normal_quantile(options.ci_level)
            return k.normal_limits(csem, self[f"se_{source}_{name}"], z)
        low, up = (
            xp.where(xp.isnan(csem), xp.nan, xp.maximum(self._boot[f"{side}_{name}"], 0.0))
            for side in ("low", "up")
        )
        return low, up
