"""The options of a G study, and the few numbers that every person's results depend on."""

from __future__ import annotations

from dataclasses import dataclass

from csem._backend import Array
from csem.gt import _kernels as k


@dataclass(frozen=True)
class Options:
    """The checked options of `csem_gt`."""

    method: tuple[str, ...]
    error_type: tuple[str, ...]
    cutpoint: float | None
    bootstrap: str | None
    n_resamples: int
    ci_method: str
    ci_level: float
    seed: int | None
    keep_replicates: bool
    smooth_degree: int | None
    exclude_extremes: bool
    truncate_vc: bool
    truncate_negative_error_var: bool
    custom_conditioning: bool
    batch: int | None
    progress: bool

    @property
    def estimators(self) -> tuple[str, ...]:
        relative = [f"relative_{m}" for m in self.method] if "relative" in self.error_type else []
        return (*(["absolute"] if "absolute" in self.error_type else []), *relative)

    @property
    def resamples(self) -> bool:
        return self.bootstrap in ("item", "person")

    @property
    def needs_replicates(self) -> bool:
        return self.keep_replicates or self.ci_method != "normal"

    def label(self, task: str) -> str | None:
        """The text of a progress bar, if one is wanted."""
        return task if self.progress else None


@dataclass(frozen=True)
class Model:
    """Small, on the host and in float64; sent to wherever a part of the table is."""

    options: Options
    n_persons: int
    n_items_d: int
    item_effects: Array
    grand_mean: float
    score_sd: float
    sigma2: k.Effects
    low: float
    high: float
    two_valued: bool
    epsilon: float

    @property
    def n_items(self) -> int:
        return len(self.item_effects)

    @property
    def estimators(self) -> dict[str, k.Estimator]:
        known = k.estimators(self.n_persons, self.n_items_d)
        return {name: known[name] for name in self.options.estimators}
