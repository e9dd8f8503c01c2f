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
    na_action: str = "listwise"

    @classmethod
    def of_arrays(cls, bootstrap: str | None, ci_level: float) -> Settings:
        """The defaults, but for the two that `fit_arrays` takes."""
        return cls(
            method=get_args(Method),
            error_type=get_args(ErrorType),
            cutpoint=None,
            bootstrap=bootstrap,
            n_resamples=0,
            ci_method="normal",
            ci_level=ci_level,
            seed=None,
            keep_replicates=False,
            smooth_degree=2,
            exclude_extremes=False,
            truncate_vc=False,
            truncate_negative_error_var=False,
            custom_conditioning=False,
            batch=None,
            progress=False,
        )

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
        """Only what shapes the columns, so that another seed compiles nothing anew."""
        return replace(self, cutpoint=None, n_resamples=0, seed=None, batch=None, progress=False)

    def label(self, task: str) -> str | None:
        """The text of a progress bar, if one is wanted."""
        return task if self.progress else None
