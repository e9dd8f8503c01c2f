"""D studies, with or without strata, and the smallest one that reaches a coefficient.

An error variance is a sum of terms, each a constant over the product of some of the sizes. It falls
as any size grows, and is linear in the reciprocal of each. So the search for the smallest study
solves for one size, and tries only the others.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from csem._backend import Array
from csem._calls import DataError, doubt
from csem._calls import options as check
from csem._maths.intraclass import MeanSquares, of_the_mean
from csem._maths.variances import holding, possible_limits, root, share
from csem._stored import stored
from csem.designs._formula import members
from csem.designs._model import QUANTITIES, VARIANCES, Components, with_coefficients
from csem.designs._strata.model import Blueprint, Strata

if TYPE_CHECKING:
    import pandas as pd

MOST_SCORES = 1e15
"""The most scores of one person. Beyond it, floats no longer count exactly."""
_MOST_TRIED = 200_000
_ROUNDING = 1e-12


class ErrorTerms(NamedTuple):
    """An error variance as a function of the sizes."""

    variances: Array
    """Each term's variance when every size is 1."""
    facets: Array
    """(term, facet): whether the term is divided by that facet's size."""

    def each(self, sizes: Array) -> Array:
        """(plan, term), from `sizes` (plan, facet)."""
        return self.variances * np.exp(-np.log(sizes) @ self.facets.T)

    def needed(self, sizes: Array, facet: int, allowed: float) -> Array:
        """The least size of one facet, whose own column holds 1. It is infinite if none will do."""
        terms, own = self.each(sizes), self.facets[:, facet]
        spare = allowed - terms[:, ~own].sum(axis=1)
        size = np.full(len(sizes), np.inf)
        np.divide(terms[:, own].sum(axis=1), spare, out=size, where=spare > 0)
        return np.ceil(size * (1 - _ROUNDING))


def _steps(low: float, high: float, growth: float) -> Array:
    """Whole numbers from `low` to `high`, each at most 1 or a share `growth` above the last."""
    dense = np.arange(low, min(high, max(low, 1 / growth)) + 1)
    n_further = max(math.ceil(math.log(high / dense[-1]) / math.log1p(growth)), 0)
    return np.r_[dense, np.ceil(dense[-1] * (1 + growth) ** np.arange(1, n_further + 1))]


def _plans(lowest: Array, largest: int, most: float, growth: float) -> Array | None:
    """Sizes that could give at most `most` scores if the facet `largest` is that. Its column is 1.

    None if they are too many to try.
    """
    plans = np.ones((1, len(lowest)))
    others = [f for f in range(len(lowest)) if f != largest]
    for i, f in enumerate(others):
        spare = most / (plans.prod(axis=1) * lowest[others[i + 1 :]].prod())
        highest = np.minimum(spare**0.5, spare / np.maximum(plans.max(axis=1), lowest[largest]))
        values = _steps(lowest[f], max(highest.max(initial=0), lowest[f]), growth)
        counts = np.searchsorted(values, highest * (1 + _ROUNDING), side="right")
        if counts.sum() > _MOST_TRIED:
            return None
        plans = np.repeat(plans, counts, axis=0)
        plans[:, f] = values[np.arange(len(plans)) - np.repeat(counts.cumsum() - counts, counts)]
    return plans


def fewest_scores(error: ErrorTerms, allowed: float, least: int) -> Array | None:
    """The sizes, each `least` or more; of equally costly ones, those with the least error.

    The search is refined until it has tried every whole number, or would try too many; only tests
    with many thousands of scores come to that. None if no sizes are enough.
    """
    if not allowed > 0:
        return None
    alone = error.facets & (error.facets.sum(axis=1, keepdims=True) == 1)
    best = lowest = np.maximum(np.floor(error.variances @ alone / allowed), least)
    while error.each(best[None]).sum() > allowed * (1 + _ROUNDING):
        best = 2 * best
    growth = 1.0
    while lowest.prod() <= MOST_SCORES:
        plans = [_plans(lowest, facet, best.prod(), growth) for facet in range(len(best))]
        if len(tried := [own for own in plans if own is not None]) < len(plans):
            break
        for facet, own in enumerate(tried):
            own[:, facet] = np.maximum(error.needed(own, facet, allowed), least)
        sizes = np.concatenate([best[None], *tried])
        cheapest = sizes[sizes.prod(axis=1) == sizes.prod(axis=1).min()]
        best = cheapest[error.each(cheapest).sum(axis=1).argmin()]
        if growth * best.prod() ** 0.5 <= 1:  # No size was skipped.
            break
        growth /= 4
    return best if best.prod() <= MOST_SCORES else None


MOST_ROWS = 50_000
Plans = Sequence[Mapping[str, Any]] | None
"""The sizes of each D study; None for the fit's own."""
_ITEMS = ("i", "item", "items", "question", "questions")
_ONE_WAY, _TWO_WAY = [("", 1, "erho2")], [("A,", 2, "phi"), ("C,", 3, "erho2")]
"""McGraw and Wong's letter, Shrout and Fleiss's case, and the coefficient that they name."""


@stored
class Study(NamedTuple):
    model: Components
    strata: Strata | None
    mean: float
    cutpoint: float | None
    level: float
    sizes: dict[str, Any] | None = None
    half_range: float = math.inf
    """Half the range that a person's score can have."""

    @classmethod
    def of(
        cls,
        model: Components,
        strata: Strata | None,
        mean: float,
        cutpoint: float | None,
        level: float,
        sizes: Any,
    ) -> Study:
        study = cls(model, strata, mean, cutpoint, level)
        plans = study.plans({} if sizes is None else sizes)
        if len(plans) > 1:
            raise DataError("sizes_d takes one size for each facet. For several, call d_study.")
        return study._replace(sizes=plans[0] or None)

    def plans(self, sizes: Any) -> list[dict[str, Any]]:
        """Every combination of the sizes, checked; later facets vary fastest."""
        if not isinstance(sizes, Mapping):
            raise DataError(f"Give sizes by facet, as in {{{self.model.resizable()[0]!r}: 4}}.")
        options = {}
        for name in sorted(sizes, key=lambda name: self.model.formula.find(name, "A size")):
            if self.strata and isinstance(sizes[name], Mapping):
                self.model.checked_size(name, self.strata.blueprint(sizes[name]).n_items.sum())
                options[name] = [dict(sizes[name])]
            else:
                given = check.one_or_more(sizes[name])
                options[name] = [self.model.checked_size(name, size) for size in given]  # type: ignore[misc]
        if not 0 < (n := math.prod(map(len, options.values()))) <= MOST_ROWS:
            raise DataError(f"These sizes make {n:,} D studies. Ask for 1 to {MOST_ROWS:,}.")
        return [dict(zip(options, sizes, strict=True)) for sizes in product(*options.values())]

    def _blueprints(self, plans: Plans) -> Blueprint:
        strata, item = self.strata, self.model.resizable()[0]
        assert strata
        each = (strata.blueprint(plan.get(item)) for plan in plans or [self.sizes or {}])
        return Blueprint(*map(np.array, zip(*each, strict=True)))

    @property
    def blueprint(self) -> Blueprint:
        """The strata in the fit's own D study."""
        return Blueprint(*(values[0] for values in self._blueprints(None)))

    def _sizes(self, plans: Plans) -> Mapping[str, Array] | None:
        if plans is None:
            return self.sizes
        return {name: np.array([plan[name] for plan in plans]) for name in plans[0]}

    def columns(self, plans: Plans, design: str | None = None) -> dict[str, Array]:
        """The sizes, variances, coefficients and SEMs of each D study."""
        if self.strata:
            if design is not None:
                raise DataError("A stratified test has no other D design. Change only its sizes.")
            tests = self._blueprints(plans)
            total = tests.n_items.sum(axis=1).round(10)
            sizes: Mapping[str, Array] = {self.model.resizable()[0]: total}
            variances = self.strata.variances(tests)
            mean, uncertainty = self.strata.mean_and_its_variance(tests)
        else:
            sizes = self.model.observed_sizes() | dict(self._sizes(plans) or {})
            variances = self.model.summed(
                self.model.weights(self._sizes(plans), design), self.model.raw
            )
            mean, uncertainty = self.mean, self.model.mean_variance
        columns = {f"n_{name}": n + np.zeros(variances.shape[1]) for name, n in sizes.items()}
        columns |= dict(zip(QUANTITIES, with_coefficients(variances), strict=True))
        columns["relative_sem"], columns["absolute_sem"] = root(variances[1:], truncate=False)
        if self.cutpoint is not None:
            signal = variances[0] + (mean - self.cutpoint) ** 2 - uncertainty
            columns["phi_lambda"] = share(signal, variances[2])
        return columns

    def floored(self) -> Study:
        """This study with no error component below 0, as GENOVA plans a test."""
        model, strata = self.model, self.strata
        return self._replace(
            model=replace(model, raw=model.without_negative_errors(model.raw)),
            strata=strata and replace(strata, item=np.maximum(strata.item, 0)),
        )

    def has_negative_errors(self) -> bool:
        if self.strata:
            return bool(self.strata.components()[1].min() < 0)
        return bool(
            (self.model.without_negative_errors(self.model.sigma2) > self.model.sigma2).any()
        )

    def is_impossible(self, plans: Plans, design: str | None = None) -> bool:
        """Whether a D study, other than the data as they are, has a negative error variance."""
        columns = self.columns(plans, design)
        negative = any((columns[name] < 0).any() for name in VARIANCES[1:])
        return negative and bool(plans or self.sizes)

    def unequal_levels(self, resized: Iterable[str]) -> str:
        """What test the sizes describe, if resizing these facets evens out unequal ones."""
        observed, resized = self.model.observed_sizes(), set(resized)
        return " ".join(
            f"The levels of {parent} hold unequal numbers of {facet}, but a D study is of a test "
            f"in which all hold the same number. The data count as {observed[parent]:.3g} levels "
            f"of {parent} with {observed[facet]:.3g} of {facet} each, and a size that is not given "
            "keeps that value."
            for facet, parent in ([] if self.strata else self.model.uneven_nestings())
            if resized & {facet, parent}
        )

    def doubt_unequal_levels(self, resized: Iterable[str]) -> None:
        if message := self.unequal_levels(resized):
            doubt(message)

    def planned(self, plans: Plans, design: str | None = None) -> dict[str, Array]:
        """The `columns` that the user asked for, all `floored` if one would be impossible."""
        self.doubt_unequal_levels(plans[0] if plans else self.sizes or {})
        if not self.is_impossible(plans, design):
            return self.columns(plans, design)
        doubt(
            "A negative variance component would give some of these sizes a negative error "
            "variance, so negative error components were taken as 0 in the whole D study."
        )
        return self.floored().columns(plans, design)

    @property
    def most(self) -> Array:
        """The largest that each of the `QUANTITIES` can be."""
        return np.array([self.half_range**2 if name in VARIANCES else 1.0 for name in QUANTITIES])

    def limits(
        self, estimates: Mapping[str, Any], plans: Plans, design: str | None = None
    ) -> Array:
        """(low, up; quantity; D study)."""
        if self.strata:
            pooled = self.model.design_effect(self.model.weights(None))
            limits = self.strata.limits(self._blueprints(plans), self.level, pooled)
        else:
            limits = self.model.limits(self.model.weights(self._sizes(plans), design), self.level)
        values = np.vstack([estimates[name] for name in QUANTITIES])
        return possible_limits(limits, values, self.most[:, None])

    def table(self, columns: Mapping[str, Array], plans: Plans, design: str | None) -> pd.DataFrame:
        """The `columns` of these D studies, with the coefficients' limits."""
        import pandas as pd

        table = pd.DataFrame(columns)
        low, up = self.limits(columns, plans, design)
        for name in ("erho2", "phi"):
            row = QUANTITIES.index(name)
            table[f"ci_low_{name}"], table[f"ci_up_{name}"] = low[row], up[row]
        return table

    @property
    def _has_one_facet(self) -> bool:
        model = self.model
        return len(model.formula.names) == 2 and model.person.bit_count() == 1 and not model.fixed

    @property
    def has_raters(self) -> bool:
        """Whether there is one facet beside the persons, and it is not named as their items."""
        return self._has_one_facet and self.model.resizable()[0].lower() not in _ITEMS

    def _published_limits(self, k: float) -> Array:
        """(ICC, low and up), in the order of the table. They need a complete one."""
        model, is_nested = self.model, any(self.model.formula.parents)
        effects = model.formula.effects()
        n = model.cells[effects.index(model.person)]
        levels = k if is_nested else model.cells[effects.index(effects[-1] & ~model.person)]
        if abs(n * levels - model.n) > 1e-6:
            return np.full((2 if is_nested else 4, 2), np.nan)
        by_effect = dict(zip(effects, np.maximum(model.mean_squares(), 0).tolist(), strict=True))
        squares = MeanSquares(
            n=n,
            k=k,
            persons=by_effect[model.person],
            error=by_effect[effects[-1]],
            raters=by_effect.get(effects[-1] & ~model.person),
        )
        singles = [] if is_nested else [squares.agreement(self.level)]
        singles.append(squares.consistency(self.level))
        return np.array([icc[1:] for one in singles for icc in (one, of_the_mean(one, k))])

    def intraclass(self) -> pd.DataFrame | None:
        """Rows of the D study, for one rating and for as many as the persons have."""
        import pandas as pd

        if not self._has_one_facet:
            return None
        ((name, k),) = self.model.observed_sizes().items()
        rows = {}
        plans = [{name: 1.0}, {name: k}]
        table = self.table(self.columns(plans), plans, None)
        if not (table[["erho2", "phi"]] >= 0).all(axis=None):  # Limits cut at 0 would miss it.
            signed = self.model.limits(
                self.model.weights(self._sizes(plans)), self.level, signed=True
            )
            for column in ("erho2", "phi"):
                estimates = table[column].to_numpy()
                ends = [f"ci_low_{column}", f"ci_up_{column}"]
                limits = holding(signed[:, QUANTITIES.index(column)], estimates)
                table.loc[estimates < 0, ends] = limits.T[estimates < 0]
                table.loc[np.isnan(estimates), ends] = np.nan
        kinds = _ONE_WAY if any(self.model.formula.parents) else _TWO_WAY
        for (kind, case, column), (row, size) in product(kinds, enumerate("1k")):
            found = table.loc[row, [f"n_{name}", column, f"ci_low_{column}", f"ci_up_{column}"]]
            rows[f"ICC({kind}{size})"] = [f"ICC({case},{size})", *found]
        columns = ["shrout_fleiss", "n_raters", "estimate", "ci_low", "ci_up"]
        icc = pd.DataFrame(rows.values(), pd.Index(rows, name="icc"), columns)
        icc[["f_low", "f_up"]] = np.where(
            icc[["estimate"]].isna(), np.nan, self._published_limits(k)
        )
        return icc

    def error_by_source(self) -> dict[str, float]:
        """Each source's part of the absolute error variance."""
        if self.is_impossible(None):
            return self.floored().error_by_source()
        formula = self.model.formula
        weights = self.model.weights(None if self.strata else self.sizes)[2, 0]
        parts = (weights * self.model.sigma2)[weights > 0]
        if self.strata:  # Its two sources, the items and the residual, have the strata's weights.
            _, relative, absolute = self.strata.variances(self.blueprint)
            parts = np.array([absolute - relative, relative])
        names = (formula.label(e) for e, w in zip(formula.effects(), weights, strict=True) if w > 0)
        return dict(zip(names, parts.tolist(), strict=True))

    def usual_sizes(self) -> dict[str, Any]:
        """Up to twice the largest facet, at a few sizes of the next largest."""
        observed, least = self.model.observed_sizes(), 1
        first, *others = sorted(self.model.resizable(), key=lambda name: -observed[name])
        if self.strata:  # Their size is the total over the strata.
            observed[first], least = self.strata.n_items.sum(), len(self.strata.names)
        sizes: dict[str, Any] = {
            first: np.unique(np.linspace(least, 2 * observed[first], 60).round())
        }
        for name in others[:1]:
            sizes[name] = sorted({1, math.ceil(observed[name]), 2 * math.ceil(observed[name])})
        return sizes

    def _error_terms(self) -> tuple[float, list[ErrorTerms]]:
        """τ, and then δ and Δ as functions of the sizes of the resizable facets."""
        model, names = self.model, self.model.resizable()
        if self.strata:
            true, *errors = self.strata.variances(self._blueprints([{names[0]: 1}]))
            return true[0], [ErrorTerms(error, np.ones((1, 1), bool)) for error in errors]
        weights = model.weights(dict.fromkeys(names, np.ones(1)))[:, 0]
        positions = [model.formula.names.index(name) for name in names]
        facets = np.array([[f in members(e) for f in positions] for e in model.formula.effects()])
        errors = [ErrorTerms(w * model.raw, facets) for w in weights[1:]]
        return model.summed(weights[0], model.raw), errors

    def smallest(self, target: float) -> dict[str, dict[str, float]]:
        """The D studies in which Eρ² and Φ reach `target` with the fewest scores of a person."""
        study = self.floored()
        names = self.model.resizable()
        found = {}
        least = len(self.strata.names) if self.strata else 1
        true, errors = study._error_terms()
        for coefficient, error in zip(("erho2", "phi"), errors, strict=True):
            sizes = fewest_scores(error, true * (1 / target - 1), least)
            plan = dict(zip(names, np.ones(len(names)) if sizes is None else sizes, strict=True))
            found[coefficient] = {
                name: np.nan if sizes is None else values[0]
                for name, values in study.columns([plan]).items()
            }
        return found
