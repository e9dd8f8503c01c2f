"""The options of `csem_gt`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal, TypeAlias, get_args

from csem._stored import stored

Method: TypeAlias = Literal["full", "large_a", "uncorrelated"]
ErrorType: TypeAlias = Literal["absolute", "relative"]
Bootstrap: TypeAlias = Literal["item", "person", "exact"]
BOOTSTRAPS = get_args(Bootstrap)


@stored
@dataclass(frozen=True)
class Settings:
    """The checked options of `csem_gt`. The defaults are what `fit_arrays` always has."""

    method: tuple[str, ...] = get_args(Method)
    error_type: tuple[str, ...] = get_args(ErrorType)
    cutpoint: float | None = None
    bootstrap: str | None = None
    n_resamples: int = 0
    ci_method: str = "normal"
    ci_level: float = 0.95
    seed: int | None = None
    keep_replicates: bool = False
    smooth_degree: int | None = 2
    exclude_extremes: bool = False
    truncate_vc: bool = False
    truncate_negative_error_var: bool = False
    custom_conditioning: bool = False
    batch: int | None = None
    progress: bool = False
    na_action: str = "listwise"

    @property
    def estimators(self) -> tuple[str, ...]:
        relative = [f"relative_{m}" for m in self.method] if "relative" in self.error_type else []
        return ("absolute", *relative) if "absolute" in self.error_type else tuple(relative)

    @property
    def se_sources(self) -> tuple[str, ...]:
        """Where standard errors come from, as the column names spell it."""
        return ("analytic", "boot") if self.bootstrap else ("analytic",)

    @property
    def resamples(self) -> bool:
        return self.bootstrap in ("item", "person")

    @property
    def needs_replicates(self) -> bool:
        return self.keep_replicates or self.ci_method != "normal"

    @property
    def without_run(self) -> Settings:
        """Keep only what shapes the columns, so that another seed compiles nothing anew."""
        return replace(self, cutpoint=None, n_resamples=0, seed=None, batch=None, progress=False)

    def label(self, task: str) -> str | None:
        """The text of a progress bar, if one is wanted."""
        return task if self.progress else None
