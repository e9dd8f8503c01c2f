"""The variance components and their sums for any D study: a few numbers, on the host."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from csem._backend import Array, to_host
from csem._calls import DataError, listing
from csem._calls import options as check
from csem._maths.variances import possible_limits, ratio, share, snap
from csem._stored import stored
from csem.designs import _intervals
from csem.designs import _kernels as k
from csem.designs._formula import Formula, members, parse, within
from csem.designs._intervals import Terms
from csem.designs._layout import DesignLayout

VARIANCES = ("universe_var", "relative_error_var", "absolute_error_var")
QUANTITIES = (*VARIANCES, "erho2", "phi")
_UNSHARED = 0.08
"""This share of a facet's variance in a score may differ between persons unremarked."""


def with_coefficients(variances: Array) -> Array:
    """τ, δ and Δ along the first axis, and then Eρ² and Φ."""
    return np.concatenate([variances, share(variances[:1], variances[1:])])


@stored
@dataclass(frozen=True, eq=False)
class Components:
    """Arrays are by effect."""

    formula: Formula
    person: int
    fixed: int
    truncate: bool
    n: int
    cells: Array
    sums: Array
    """T."""
    inverse: Array
    raw: Array
    """σ², never truncated."""
    w: Array
    s: Array
    in_mean: Array
    """Each component's weight in the variance of the grand mean."""
    scatter: Array
    """By facet: the covariance of T that the facet's levels show."""
    half_range: float = np.inf
    """Half the range of the scores: no standard deviation is larger."""

    @property
    def sigma2(self) -> Array:
        return self.floored(self.raw)

    def floored(self, sigma2: Array) -> Array:
        return np.maximum(sigma2, 0) if self.truncate else sigma2

    def summed(self, weights: Array, sigma2: Array) -> Array:
        """Σ weights · σ² over the last axis, for components that are not yet floored.

        A universe component and its interactions with fixed facets are a variance only together.
        """
        effects, held = self.formula.effects(), self.person | self.fixed
        pool = np.array([e & self.person if within(e, held) else e for e in effects])
        return self.floored((weights * sigma2) @ (pool[:, None] == np.unique(pool))).sum(-1)

    def without_negative_errors(self, sigma2: Array) -> Array:
        universe = [within(effect, self.person | self.fixed) for effect in self.formula.effects()]
        return np.where(universe, sigma2, np.maximum(sigma2, 0))

    @property
    def mean_variance(self) -> float:
        counts = [not within(effect, self.fixed) for effect in self.formula.effects()]
        return float(self.summed(self.in_mean * counts, self.raw))

    def observed_sizes(self) -> dict[str, float]:
        """The effective number of levels behind a score, for each facet outside the person's."""
        w, sizes = dict(zip(self.formula.effects(), self.w.tolist(), strict=True)), {}
        for f, name in enumerate(self.formula.names):
            above = self.person | self.formula.parents[f]
            if not self.person >> f & 1:
                sizes[name] = round(w[above] / w[above | 1 << f], 10)
        return sizes

    def uneven_nestings(self) -> list[tuple[str, str]]:
        """(facet, parent), where the parent's levels hold unequal numbers of the facet's."""
        formula, effects = self.formula, self.formula.effects()
        found = []
        for f, above in enumerate(formula.parents):
            if above & ~self.person and not self.person >> f & 1:
                outer, inner = effects.index(above), effects.index(above | 1 << f)
                effective = self.in_mean[outer] / self.in_mean[inner]
                if abs(effective * self.cells[outer] / self.cells[inner] - 1) > 0.01:
                    parents = formula.innermost(above & ~self.person)
                    found.append((formula.names[f], formula.names[parents[-1]]))
        return found

    def sparse_facets(self) -> dict[str, int]:
        """The facets whose levels differ from person to person, and how many levels each has."""
        formula, relative = self.formula, self.weights(None)[1, 0] / self.w
        sampled = {formula.closed(1 << f) for f in range(len(formula.names))}
        return {
            formula.label(effect): int(levels)
            for effect, levels, part in zip(formula.effects(), self.cells, relative, strict=True)
            if effect in sampled and not effect & self.person and part > _UNSHARED
        }

    def resizable(self) -> list[str]:
        held = self.person | self.fixed
        return [name for f, name in enumerate(self.formula.names) if not held >> f & 1]

    def checked_size(self, name: str, size: Any) -> float:
        self.formula.find(name, "A size")
        if name not in self.resizable():
            raise DataError(
                f"{name!r} is fixed or is the object of measurement, so it has no D-study size. "
                f"You can resize {listing(self.resizable())}."
            )
        return check.number(f"The size of {name}", size, above=0)

    def _d_formula(self, design: str) -> Formula:
        old, new = self.formula, parse(design, self.formula.names)
        if (
            new.names != old.names
            or not all(map(within, old.parents, new.parents))
            or any(new.closed(facets) != facets for facets in (self.person, self.fixed))
        ):
            raise DataError(
                f'A D study can only add nesting to "{old.text()}": keep its facets and their '
                "nesting, and nest neither the persons nor a fixed facet in anything new."
            )
        return new

    def weights(self, sizes: Mapping[str, Array] | None, design: str | None = None) -> Array:
        """(τ, δ, Δ; D study; effect). With no sizes, those of the data as they are."""
        formula = self.formula if design is None else self._d_formula(design)
        effects = [formula.closed(effect) for effect in self.formula.effects()]
        w, shared = self.w[None], self.s / self.w
        if sizes is not None:
            every = {**self.observed_sizes(), **sizes}
            n = np.column_stack(np.broadcast_arrays(*(every.get(f, 1.0) for f in formula.names)))
            w = np.column_stack([1 / n[:, members(effect)].prod(axis=1) for effect in effects])
        if design is not None:
            shared = np.array([not effect & self.person for effect in effects], dtype=float)
        error = np.array([not within(effect, self.person | self.fixed) for effect in effects])
        universe = ~error & [not within(effect, self.fixed) for effect in effects]
        return np.stack([w * universe, w * error * (1 - shared), w * error])

    def mean_squares(self) -> Array:
        """By effect; they are those of the analysis of variance if the design is balanced."""
        return _intervals.expected_squares(self.formula.effects(), self.n * self.in_mean) @ self.raw

    def _terms(self, weights: Array) -> Terms:
        """Unequal cells count as fewer and larger ones, which keeps the mean squares positive."""
        effects = self.formula.effects()
        count = {0: 1.0, **dict(zip(effects, 1 / self.in_mean, strict=True))}
        squares = _intervals.expected_squares(effects, self.n * self.in_mean)
        t = weights @ np.linalg.inv(squares) * np.maximum(squares @ self.raw, 0)
        return Terms(t, _intervals.term_df(self.formula, effects, count.__getitem__))

    def _seen(self, weights: Array) -> dict[int, Array]:
        """By sampled facet: the variance of a quantity that the facet's levels show."""
        z = weights @ self.inverse
        return {
            1 << f: (z @ self.scatter[f] * z).sum(-1)
            for f, above in enumerate(self.formula.parents)
            if not self.fixed >> f & 1 and within(above, self.fixed)
        }

    def design_effect(self, weights: Array) -> Array:
        """How much more a quantity varies over the sampled levels than normal theory expects."""
        seen = sum(self._seen(weights).values())
        return np.maximum(1, ratio(seen, self._terms(weights).variance()))

    def _widened(self, weights: Array, over_facets: Callable[..., Array] = np.sum) -> Terms:
        """The terms, with no more df than the sampled levels bear out.

        The persons' terms must also match the persons' scatter, which the wide limits of a facet
        with few levels would otherwise hide. Below 5 df, a tiny term's limits would swamp the rest.
        """
        terms, seen = self._terms(weights), self._seen(weights)
        unit = next(facet for facet in seen if facet & self.person)
        of_persons = np.array([bool(effect & unit) for effect in self.formula.effects()])
        df = terms.df_for(over_facets(list(seen.values()), axis=0))
        return Terms(terms.t, np.minimum(df, np.maximum(terms.df_for(seen[unit], of_persons), 5)))

    def _least_relative_df(self, weights: Array) -> Array:
        """(D study, effect): a floor for the df of the terms of relative error.

        A few missing scores let a sliver u of two raters' difference in severity into the ranking.
        On its 1 df, that term's limit would swamp the rest. So it has 1/(4u) df, from 1 to 5.
        """
        unshared = ratio(weights[1], weights[2])
        is_sliver = (unshared > 1e-9) & (self._terms(weights).df < 1.5)
        return np.where(is_sliver, 0.25 / np.clip(unshared, 0.05, 0.25), 1)

    def limits(self, weights: Array, level: float, signed: bool = False) -> Array:
        """Summed over facets, some scatter counts twice: too much for Eρ² and Φ."""
        terms, least = self._widened(weights), self._least_relative_df(weights)
        terms.df[1] = np.maximum(terms.df[1], least)

        def contrast_df(contrasts: Array) -> Array:
            relative, absolute = self._widened(contrasts, np.max).df
            return np.stack([np.maximum(relative, least), absolute])

        return _intervals.overall_limits(weights, terms, contrast_df, level, signed)

    def anova(self, level: float) -> dict[str, Array]:
        effects = self.formula.effects()
        contains = _intervals.expected_squares(effects, np.ones(len(effects))).T
        df, ss = np.linalg.solve(contains, np.column_stack([self.cells - 1, self.sums])).T
        each = np.eye(len(effects))
        terms, deff = self._terms(each), self.design_effect(each)
        limits = Terms(terms.t, terms.df_for(deff * terms.variance())).interval(level)
        low, up = possible_limits(limits, self.sigma2, self.half_range**2)
        return {
            "df": np.rint(df).astype(int),
            "ss": ss,
            "ms": ss / np.where(df > 0.5, df, np.nan),
            "sigma2": self.sigma2,
            "se": np.sqrt((2 * terms.t**2 / (terms.df + 2)).sum(-1)),
            "deff": deff,
            "ci_low": low,
            "ci_up": up,
        }


def estimate(
    layout: DesignLayout,
    x: Array,
    equations: Array,
    roles: tuple[int, int],
    shares: Mapping[int, tuple[Array, Array]],
    truncate: bool,
    half_range: float,
) -> Components:
    """Henderson's method 1, for centred scores `x`."""
    effects, inverse = layout.effects, np.linalg.inv(equations)
    means, sums = k.effect_means(x, layout.cells, effects=tuple(effects))
    sums = to_host(sums).astype(float)
    raw = snap(inverse @ sums, 0.0, 4 * layout.place.epsilon * (np.abs(inverse) @ sums))
    w, s = np.array([[part.mean() for part in shares[effect]] for effect in effects]).T
    cells = np.array([layout.count(effect) for effect in effects], dtype=float)
    in_mean = np.concatenate([layout.overlap(0, effect) for effect in effects]) / layout.n
    person, fixed = roles
    facets = tuple(layout.formula.closed(1 << f) for f in range(len(layout.formula.names)))
    scatter = k.level_scatter(
        means, layout.cells, tuple(raw.tolist()), effects=tuple(effects), facets=facets
    )
    return Components(
        formula=layout.formula,
        person=person,
        fixed=fixed,
        truncate=truncate,
        n=layout.n,
        cells=cells,
        sums=sums,
        inverse=inverse,
        raw=raw,
        w=w,
        s=s,
        in_mean=in_mean,
        scatter=to_host(scatter).astype(float),
        half_range=half_range,
    )
