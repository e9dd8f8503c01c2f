"""What a G study shows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

from csem._calls import counted
from csem._present import Description, Section
from csem._present.grid import COMMON, Heading, interval, under
from csem._present.numbers import COEFFICIENT, PERCENT, decimals_for, fixed, point_decimals
from csem._present.sections import LIMITS, Scalars, with_interval
from csem._present.words import (
    as_given,
    in_digits,
    in_words,
    peak_rows,
    smoother_name,
    where_largest,
    with_seed,
)

if TYPE_CHECKING:
    import pandas as pd

_FEW_LEVELS, _MOST_SOURCES = 10, 63
_NAMES = {
    "universe_var": "Universe score",
    "relative_error_var": "Relative error",
    "absolute_error_var": "Absolute error",
    "erho2": "Generalizability Eρ²",
    "phi": "Dependability Φ",
}


class Tables(NamedTuple):
    """The result's tables that the text draws on."""

    anova: pd.DataFrame
    coefficients: pd.DataFrame
    smallest: pd.DataFrame
    strata: pd.DataFrame | None
    icc: pd.DataFrame | None
    persons: pd.DataFrame
    error_shares: pd.Series
    """By source, its percentage of the absolute error variance of a person's score."""


def _with_intervals(section: Section, level: float) -> Section:
    """Of a table that has one estimate a row, and perhaps the bootstrap's limits too."""
    estimate = "sigma2" if "sigma2" in section.body else "estimate"
    bootstrap = under("Bootstrap", se_boot="SE", bootstrap=f"{100 * level:g}% CI")
    return replace(
        section,
        headings={**COMMON, **bootstrap, **(section.headings or {})},
        intervals={estimate: LIMITS, "bootstrap": ("ci_low_boot", "ci_up_boot")},
        ci_level=level,
    )


def projection(facts: Scalars) -> str:
    """The sizes of `sizes_d` in words; empty without them."""
    phrases = [
        f"{in_words(f'{n:,g} in {v}' for v, n in size.items())} as the levels of {name}"
        if isinstance(size, Mapping)
        else f"{size:,g} level{'' if size == 1 else 's'} of {name}"
        for name, size in (facts["sizes_d"] or {}).items()
    ]
    return in_words(phrases) if phrases else ""


def shares(sigma2: pd.DataFrame) -> pd.DataFrame:
    """Each row's components as percentages of one score's variance; a negative one counts as 0."""
    sigma2 = sigma2.clip(lower=0)
    return 100 * sigma2.div(sigma2.sum(axis=1), axis=0)


def _by_stratum(strata: pd.DataFrame, errors: pd.Series) -> list[Section]:
    table, variances = strata.copy(), strata.filter(regex="^sigma2_")
    table.insert(2, "persons %", shares(variances).sigma2_p)
    each = Section(
        "Sources of variance in a single score",
        table,
        "Each stratum is analysed by itself. The variances are those in one of its items; Eρ² and "
        "Φ are those of its mean.",
        headings=COMMON
        | {"stratum": "Stratum", "weight": "Weight", "persons %": "Persons' share (%)"}
        | under("Variance", sigma2_p="Persons", sigma2_i="Items", sigma2_pi="Residual"),
        decimals=COEFFICIENT,
        own_decimals=dict.fromkeys(variances, decimals_for(variances.to_numpy().ravel()))
        | {"persons %": PERCENT},
    )
    title, headings = "Sources of error in a person's score", {"source": "Source"}
    return [each, Section(title, errors.to_frame("Share (%)"), headings=headings, decimals=PERCENT)]


def _sources(facts: Scalars, anova: pd.DataFrame, errors: pd.Series) -> Section:
    table = anova[["sigma2", "ci_low", "ci_up"]].copy()
    table.insert(0, "share %", shares(anova[["sigma2"]].T).iloc[0])
    note = (
        "A person's score is a mean, so a source counts less in its error the more levels it has."
    )
    if facts["fixed"]:
        note += f" Fixed, and so no source of error: {in_words(facts['fixed'])}."
    headings: dict[str, Heading] = {
        "source": "Source",
        **under("A single score", **{"share %": "Share (%)", "sigma2": "Variance"}),
        "error %": ("A person's score", "Error share (%)"),
    }
    return Section(
        "Sources of variance, and of error",
        table.assign(**{"error %": errors}),
        note,
        _MOST_SOURCES,
        ranked=True,
        headings=headings,
        decimals=decimals_for(table["sigma2"]),
        own_decimals={"share %": PERCENT, "error %": PERCENT},
        kept=errors.nlargest(1).index.tolist(),
        intervals={"sigma2": LIMITS},
        ci_level=facts["level"],
    )


def _precision_note(facts: Scalars) -> str:
    notes = [f"This is a projection to {projection(facts)}."] if facts["sizes_d"] else []
    if few := [f"{n} levels of {f}" for f, n in facts["sparse_facets"].items() if n < _FEW_LEVELS]:
        notes.append(
            f"There are only {in_words(few)}, and persons meet different ones. If those differ in "
            "little but severity, the limits are too narrow, above all on pass/fail scores."
        )
    if facts["n_resamples"] is not None:
        notes.append(
            f"The bootstrap ({facts['n_resamples']:,} resamples{with_seed(facts['seed'])}) redraws "
            "persons only, not items or raters, so its limits for absolute error and Φ are too "
            "narrow."
        )
    return " ".join(notes)


def _precision(facts: Scalars, coefficients: pd.DataFrame) -> Section:
    """Its rows differ in kind, and so in their decimals."""
    import pandas as pd

    rows = {_NAMES[name]: (coefficients.loc[name], COEFFICIENT) for name in ("erho2", "phi")}
    alone = {}
    if facts["cutpoint"] is not None:
        alone[f"Φ(λ) at {facts['cutpoint']:g}"] = facts["phi_lambda"]
    for error in ("relative", "absolute"):
        variance = coefficients.loc[f"{error}_error_var"].drop("se_boot", errors="ignore")
        sem = variance.where(variance >= 0) ** 0.5
        rows[f"{error.capitalize()} SEM"] = sem, point_decimals(facts["absolute_sem"])
    if facts["sizes_d"]:
        alone |= {f"{COMMON[name]} as observed": x for name, x in facts["as_given"].items()}
    rows |= {name: (pd.Series({"estimate": x}), COEFFICIENT) for name, x in alone.items()}
    cells = [[fixed(row.get(name), d) for name in coefficients] for row, d in rows.values()]
    table = pd.DataFrame(cells, pd.Index(list(rows), name="Quantity"), coefficients.columns)
    section = Section("Precision of a person's mean score", table, _precision_note(facts))
    return _with_intervals(section, facts["level"])


def _planning(facts: Scalars, smallest: pd.DataFrame, target: float) -> Section:
    notes = [
        "Negative error components count as 0 here. If they are really above 0, more is needed."
        if facts["negative_errors"]
        else "",
        facts["unequal_levels"],
        "A dash means that no size is enough." if smallest["phi"].isna().any() else "",
    ]
    sizes = {name: ("Levels of", name[2:]) for name in smallest.filter(regex="^n_")}
    return Section(
        f"D study: the smallest sizes that reach {target:g}",
        smallest.filter(regex="^n_|^erho2$|^phi$"),
        " ".join(filter(None, notes)),
        headings=COMMON | sizes | {"coefficient": "For"},
        own_decimals={"erho2": COEFFICIENT, "phi": COEFFICIENT},
        labels=_NAMES,
    )


def _intraclass(facts: Scalars, icc: pd.DataFrame) -> Section:
    note = "1 is for a single rating, and k for the mean of a person's ratings."
    if len(icc) > 2:
        note += " A is absolute agreement, and C consistency."
    if facts["sparse_facets"]:
        note += " Not all persons had the same raters, so C counts that part of their severity too."
    intervals = {"estimate": ("f_low", "f_up"), "sampled": LIMITS}
    if icc["f_low"].notna().any():
        note += (
            " The first interval is McGraw and Wong's, as SPSS and psych give it. The second "
            "allows for skewed scores and for drawing other raters, so with few it is wide for A."
        )
    else:
        icc, intervals = icc.drop(columns=["f_low", "f_up"]), {"estimate": LIMITS}
        note += (
            " The intervals allow for drawing other raters, so with few they are wide. For those "
            "of SPSS and psych, keep only the persons whom all raters scored."
        )
    if (icc["estimate"] < 0).any():
        note += " Limits that allow for other raters are cut at 0, unless the estimate is negative."
    names = {"icc": "McGraw and Wong", "shrout_fleiss": "Shrout and Fleiss", "n_raters": "Raters"}
    return Section(
        "Intraclass correlations",
        icc.round({"n_raters": 2}),
        note,
        headings=COMMON | names | {"sampled": f"{100 * facts['level']:g}% CI, raters sampled"},
        decimals=COEFFICIENT,
        own_decimals={"n_raters": None},
        intervals=intervals,
        ci_level=facts["level"],
    )


def _of_one_rating(facts: Scalars, icc: pd.DataFrame | None) -> str:
    if icc is None or not facts["has_raters"] or facts["sizes_d"] or icc["f_low"].isna().iloc[0]:
        return ""
    estimate, low, up = icc.iloc[0][["estimate", "f_low", "f_up"]]
    return (
        f"For a single rating, {icc.index[0]} is {estimate:.2f} (McGraw and Wong's "
        f"{interval(facts['level'])} {low:.2f} to {up:.2f})."
    )


def _agreement(facts: Scalars) -> Section:
    exact, within = facts["exact_agreement"], facts["adjacent_agreement"]
    rows = {
        "Exact agreement (%)": fixed(100 * exact, PERCENT),
        "Adjacent agreement (%)": fixed(100 * (within - exact), PERCENT),
        "Exact or adjacent (%)": fixed(100 * within, PERCENT),
        "Quadratic weighted kappa": fixed(facts["weighted_kappa"], COEFFICIENT),
    }
    step = "1 point" if facts["scale_step"] == 1 else "half a point"
    note = f"Over all pairs of a person's ratings. Adjacent ones are {step} apart."
    return Section("Agreement between raters", rows, note)


def _by_score(persons: pd.DataFrame) -> tuple[pd.DataFrame, int | None]:
    """The CSEMs of persons with the commonest number of scores, and that number if it varies."""
    sizes = persons["n_observations"].value_counts().index
    usual = persons[persons["n_observations"] == sizes[0]]
    groups = usual.groupby(usual["observed_score"].round(4))
    means, table = groups.mean(), groups.size().to_frame("count")
    table = table.join(means.filter(like="curve_csem_"))
    for name in ("absolute", "relative_full"):
        if (smoothed := f"smoothed_csem_{name}") in means:
            table[smoothed] = means[smoothed]
        else:
            variance = means[f"error_var_{name}"]
            table[f"pooled_csem_{name}"] = variance.where(variance >= 0) ** 0.5
    return table, int(sizes[0]) if len(sizes) > 1 else None


def _csems(facts: Scalars, by_score: pd.DataFrame, usual: int | None) -> Section:
    note = f"Projected to {projection(facts)}." if facts["sizes_d"] else ""
    if usual is not None:
        note = f"For persons with {counted(usual, 'score')}, the commonest number."
    (absolute, relative), published = by_score.columns[-2:], "CSEM"
    if "curve_csem_absolute" in by_score:
        name = smoother_name(facts["smooth_degree"])
        published = f"{name.capitalize()} CSEM"
        note = (
            f"The first CSEM is the one to report. The {name} one is the published method. {note}"
        )
    return Section(
        "Precision by mean score",
        by_score,
        note.strip(),
        41,
        headings=COMMON
        | {"observed_score": "Mean score"}
        | under(published, **{absolute: "Absolute", relative: "Relative"}),
        decimals=point_decimals(facts["absolute_sem"]),
        kept=peak_rows(by_score.iloc[:, 1]),
    )


def _details(facts: Scalars, tables: Tables) -> list[Section]:
    design = {
        "Design": facts["design"],
        "Fixed": ", ".join(facts["fixed"]) or "none",
        "Persons": facts["n_persons"],
        "Scores": facts["n_observations"],
        "Scores missing or left out": facts["n_dropped"],
        "Mean": fixed(facts["grand_mean"], point_decimals(facts["absolute_sem"])),
        **({"Projected to": projection(facts)} if facts["sizes_d"] else {}),
    }
    table = tables.coefficients.filter(like="_var", axis=0)
    variances = Section(
        "Variances of a person's mean score",
        table,
        headings={"quantity": "Variance of"},
        decimals=decimals_for(table["estimate"]),
        labels=_NAMES,
    )
    sections = [Section("Design", design), _with_intervals(variances, facts["level"])]
    if tables.strata is not None:  # Pooled over strata of different scales, it means nothing.
        return sections
    anova = Section(
        "Analysis of variance",
        tables.anova,
        "All facets are taken as random here.",
        _MOST_SOURCES,
        headings={"deff": "Design effect"},
        decimals=decimals_for(tables.anova["sigma2"]),
        own_decimals={"df": None, "deff": 2},
    )
    return [*sections, _with_intervals(anova, facts["level"])]


def _answer(facts: Scalars, tables: Tables, csem: pd.Series, varies: bool) -> list[str]:
    def with_limits(name: str) -> str:
        estimate, low, up = tables.coefficients.loc[name, ["estimate", "ci_low", "ci_up"]]
        return f"{estimate:.2f} ({interval(facts['level'])} {low:.2f} to {up:.2f})"

    projected, errors = projection(facts), tables.error_shares.dropna()
    be, have = ("would be", "would have") if projected else ("is", "has")
    reliable = (
        f"generalizability {be} {with_limits('erho2')} for ranking persons, and dependability {be} "
        f"{with_limits('phi')} for comparing them with a standard."
        if facts["universe_var"] > 0
        else "scores differ no more than error explains, so they do not tell persons apart."
    )
    subject = "With the commonest number of scores, the error" if varies else "The error"
    one_rating = _of_one_rating(facts, tables.icc)
    if one_rating and facts["universe_var"] > 0:
        reliable = f"for a mean over other raters like these, {reliable}"
    return [
        one_rating,
        f"In a projection to {projected}, {reliable}"
        if projected
        else reliable[0].upper() + reliable[1:],
        f"A person's mean score {have} an absolute standard error of "
        f"{in_digits(facts['absolute_sem'])} points.",
        as_given(**facts["as_given"]) if projected and facts["universe_var"] > 0 else "",
        ""
        if projected
        else where_largest(csem, "a mean score", subject, overall=facts["absolute_sem"]),
        f"The largest source of error is {errors.idxmax()} ({errors.max():.0f}%)."
        if len(errors)
        else "",
    ]


def _methods(facts: Scalars, curved: bool, intraclass: bool) -> str:
    fixed = f", with {in_words(facts['fixed'])} fixed," if facts["fixed"] else ""
    how = (
        "within each stratum, and summed with the strata's weights (Brennan, 2001)"
        if facts["stratified"]
        else "by Henderson's method 1 (Henderson, 1953; Brennan, 2001)"
    )
    text = (
        f"Variance components of the design {facts['design']}{fixed} were estimated from "
        f"{facts['n_observations']:,} scores of {facts['n_persons']:,} persons {how}. "
        "Absolute conditional SEMs follow Brennan (1998). Intervals have the form of "
        "Graybill and Wang (1980), which is for sums with positive weights; its use with mixed "
        "signs is csem's own. So are the intervals' design effect, the relative conditional SEMs "
        "and the smoother."
    )
    if curved:
        text += " So is the curve that gives the reported conditional SEM at each score."
    if facts["stratified"] == "incomplete":
        text += " Missing responses were treated as not observed, in csem's own way."
    if facts["sizes_d"]:
        text += f" Coefficients and SEMs are a projection (a D study) to {projection(facts)}."
    if facts["n_resamples"]:
        text += f" The bootstrap drew {facts['n_resamples']:,} resamples{with_seed(facts['seed'])}."
    if intraclass:
        text += (
            " Intraclass correlations are named as by McGraw and Wong (1996) and by Shrout and "
            "Fleiss (1979)."
        )
    if facts["weighted_kappa"] is not None:
        text += " Quadratic weighted kappa (Cohen, 1968) was pooled over all pairs of ratings."
    return text


def _headline(facts: Scalars, tables: Tables) -> dict[str, str]:
    cells, level = {"Persons": f"{facts['n_persons']:,}"}, facts["level"]
    if facts["has_raters"] and tables.icc is not None and not facts["sizes_d"]:
        single = tables.icc.iloc[0]
        name, ends = single.name, ("f_low", "f_up")
        if single[list(ends)].isna().any():
            name, ends = f"{name}, raters sampled", LIMITS
        cells |= with_interval(name, single[["estimate", *ends]], COEFFICIENT, level)
    else:
        for name in ("erho2", "phi"):
            numbers = tables.coefficients.loc[name, ["estimate", *LIMITS]]
            cells |= with_interval(str(COMMON[name]), numbers, COEFFICIENT, level)
        cells["Absolute SEM"] = fixed(facts["absolute_sem"], point_decimals(facts["absolute_sem"]))
    if facts["exact_agreement"] is not None:
        cells["Exact agreement (%)"] = fixed(100 * facts["exact_agreement"], PERCENT)
        cells["Exact or adjacent (%)"] = fixed(100 * facts["adjacent_agreement"], PERCENT)
        cells["Weighted kappa"] = fixed(facts["weighted_kappa"], COEFFICIENT)
    return cells


def describe(facts: Scalars, tables: Tables, target: float) -> Description:
    persons, errors, icc = tables.persons, tables.error_shares, tables.icc
    # In a projection everybody has the same number of scores.
    by_score, usual = _by_score(persons.assign(n_observations=0) if facts["sizes_d"] else persons)
    sources, *more = (
        [_sources(facts, tables.anova, errors)]
        if tables.strata is None
        else _by_stratum(tables.strata, errors)
    )
    of_raters = [] if icc is None else [_intraclass(facts, icc)]
    if facts["exact_agreement"] is not None:
        of_raters.append(_agreement(facts))
    return Description(
        f"Generalizability study: {facts['design']}",
        _answer(facts, tables, by_score.iloc[:, 1], usual is not None),
        [
            sources,
            _precision(facts, tables.coefficients),
            *more,
            *of_raters,
            _planning(facts, tables.smallest, target),
            _csems(facts, by_score, usual),
        ],
        _methods(facts, "curve_csem_absolute" in by_score, icc is not None),
        details=lambda: _details(facts, tables),
        random=bool(facts["n_resamples"]),
        headline=_headline(facts, tables),
    )
