"""From a long table to strata, each of them analysed as persons × items."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from csem._backend import Array, Place, to_host
from csem._calls import DataError, counted, doubt, listing, personal, quoted, words_of
from csem._data.checks.scales import Spread, unequal_scales
from csem._maths.resampling import Features, Statistic
from csem.designs._formula import Formula, members
from csem.designs._layout import ListedLayout
from csem.designs._strata import kernels as k
from csem.designs._strata.model import Blueprint, Sampling, Strata, by_stratum
from csem.gt import Part, analyse_part, residuals

MOST_EMPTY_CELLS = 100_000_000


def is_table(formula: Formula, person: int, fixed: int) -> bool:
    """Whether the design is persons × items, and the one other facet, if any, a fixed parent."""
    inner = members(formula.effects()[-1] & ~person & ~fixed)
    return (
        person.bit_count() == len(inner) == 1
        and fixed.bit_count() <= 1
        and formula.parents[inner[0]] == fixed
    )


def has_strata(formula: Formula, person: int, fixed: int) -> bool:
    return bool(fixed) and is_table(formula, person, fixed)


def _item_names(layout: ListedLayout, person: int, fixed: int) -> Array:
    items = layout.effects[-1] & ~person
    return layout.level_names(members(items & ~fixed)[0], items)


def _on_different_scales(layout: ListedLayout, scores: Array, person: int, fixed: int) -> str:
    import pandas as pd

    by_item = pd.Series(to_host(scores)).groupby(layout[layout.effects[-1] & ~person].codes)
    spread = by_item.agg(["count", "mean", "std", "min", "max"]).fillna(0).to_numpy(float).T
    return unequal_scales(Spread(*spread), _item_names(layout, person, fixed).tolist())


class Stratified(NamedTuple):
    """The strata, with what each person did in them as (person, stratum) arrays."""

    strata: Strata
    parts: list[Part]
    scores: Array
    adjusted: Array
    answered: Array

    def scale(self, test: Blueprint) -> tuple[float, float]:
        """The least and the greatest score that the strata's responses allow."""
        ends = np.array([(part.low, part.high) for part in self.parts]).T * test.weights
        return float(ends.min(axis=0).sum()), float(ends.max(axis=0).sum())

    def resampled(self, place: Place) -> Statistic[Features]:
        """The strata's covariances, and each one's σ²_i and σ²_pi, under any weights."""
        sums = _StratumSums(self, place)
        return Statistic(sums, sums.components)


class _StratumSums(Features):
    """Sums of the persons' stratum scores, and of their residuals in each stratum."""

    def __init__(self, test: Stratified, place: Place) -> None:
        self.place, self.n_persons = place, test.adjusted.shape[0]
        self.width = len(test.parts) ** 2 + sum(part.x.shape[1] for part in test.parts)
        self._scores = test.adjusted - place.floats(test.strata.means)
        self._links = [place.put((part.effects, part.inverse)) for part in test.parts]
        self._residuals = [
            (residuals(part.x, effects), own.n, own.leverage)
            for part, (effects, _) in zip(test.parts, self._links, strict=True)
            if (own := part.rows.own)
        ]

    def sums(self, weights: Array) -> tuple[Any, list[Any]]:
        by_stratum = [k.residual_sums(weights, *stratum) for stratum in self._residuals]
        return k.score_sums(weights, self._scores), by_stratum

    def components(self, sums: tuple[Any, list[Any]], n: int) -> tuple[Array, Array, Array]:
        xp = self.place.xp
        of_scores, by_stratum = sums
        errors = [
            k.error_components(stratum, *links)
            for stratum, links in zip(by_stratum, self._links, strict=True)
        ]
        item, residual = (xp.stack(each, axis=1) for each in zip(*errors, strict=True))
        return k.score_covariances(of_scores, n=n), item, residual


def _parts(
    layout: ListedLayout, scores: Array, person: int, fixed: int, names: list[Any]
) -> list[Part]:
    items, parts = layout.effects[-1] & ~person, []
    if (empty := layout.count(person) * layout.count(items) - layout.n) > MOST_EMPTY_CELLS:
        raise DataError(f"The table lacks {empty:,} scores, and the limit is {MOST_EMPTY_CELLS:,}.")
    tables = layout.as_tables(scores, person, fixed)
    labels = _item_names(layout, person, fixed)
    for v, name in enumerate(names):
        try:
            parts.append(analyse_part(tables[v], labels[layout.owner(items, fixed) == v].tolist()))
        except DataError as error:
            raise DataError(f"In stratum {quoted(name)}:", *words_of(error)) from None
    return parts


def _scatter(parts: list[Part], centred: Array, omega: Array) -> Array:
    """`Strata.scatter`, from the persons' centred stratum means and the strata's weights."""
    place = Place.of(centred)
    strata = tuple((p.x, place.floats(p.effects), own.n) for p in parts if (own := p.rows.own))
    persons, added = to_host(k.scatter(centred, place.floats(omega), strata))
    items = np.zeros(persons.shape)
    for v, own in enumerate(added, 1):
        items[np.ix_([0, v], [0, v])] += own
    return np.stack([persons, items])


def stratify(
    layout: ListedLayout, scores: Array, roles: tuple[int, int], weights: Any, truncate: bool
) -> Stratified | None:
    """None, with a warning, if strata of one scale are too incomplete to be analysed apart."""
    person, fixed = roles
    names: list[Hashable] = layout.level_names(members(fixed)[0], fixed).tolist()
    n_items = np.bincount(layout.owner(layout.effects[-1] & ~person, fixed)).astype(float)
    if n_items.min() < 2:
        raise DataError(
            f"Stratum {quoted(names[n_items.argmin()])} has one item, so its error cannot be "
            "estimated. Merge it with a similar stratum."
        )
    if weights is not None:
        weights = by_stratum(weights, names, "weights")
        if not weights.any():
            raise DataError("All weights are 0. Give at least one stratum a weight.")
    try:
        parts = _parts(layout, scores, person, fixed, names)
    except DataError as error:
        if weights is not None or _on_different_scales(layout, scores, *roles):
            raise
        doubt(
            "The strata were pooled, as if all had the same item and error variances, because "
            "they cannot be analysed apart.",
            *words_of(error),
        )
        return None
    n = layout.count(person)
    by_person = []
    sampling = []
    facts = []
    for part in parts:
        found, own = part.found, part.rows.own
        assert own
        by_person.append((part.rows.score, own.effect, own.n))
        sampling.append(
            Sampling(
                answered=found.length,
                residual_df=found.df.residual,
                in_scores=1 / found.length + found.link_noise,
                in_items=part.item_noise,
                in_mean=part.mean_noise,
            )
        )
        facts.append((part.mean, found.sigma2.item, found.sigma2.residual))
    observed, adjusted, answered, centred, covariance = k.stratum_scores(tuple(by_person))
    means, item, residual = np.transpose(facts)
    covariance = to_host(covariance).astype(float)
    missing_answers = Sampling(*np.transpose(sampling)) if layout.n < n * n_items.sum() else None
    strata = Strata(
        names=names,
        n_items=n_items,
        n_persons=n,
        given_weights=weights,
        truncate=truncate,
        means=means,
        covariance=covariance,
        item=item,
        residual=residual,
        missing_answers=missing_answers,
    )
    strata = replace(strata, scatter=_scatter(parts, centred, strata.blueprint(None).weights))
    return Stratified(strata, parts, observed, adjusted, answered)


def without_absentees(
    layout: ListedLayout, scores: Array, person: int, fixed: int
) -> tuple[Array, ListedLayout]:
    """Leave out, with a warning, the persons who have no response in some stratum."""
    lacking = layout.levels_met(person, fixed) < layout.count(fixed)
    if not lacking.any():
        return scores, layout
    who = personal(listing(layout.level_names(members(person)[0], person)[lacking].tolist()))
    if (~lacking).sum() < 2:
        raise DataError(
            f"Fewer than 2 persons have a response in every stratum; {who} lack one. Analyse the "
            "strata one by one, or make their facet random."
        )
    doubt(
        f"Left out {counted(int(lacking.sum()), 'person')} with no response in some stratum, whose "
        f"score would mean something else: {who}."
    )
    kept = np.flatnonzero(~lacking[layout[person].codes])
    place = layout.place
    rest = ListedLayout(layout.formula, [c[kept] for c in layout.codes], layout.labels, place)
    return place.xp.take(scores, place.indices(kept)), rest
