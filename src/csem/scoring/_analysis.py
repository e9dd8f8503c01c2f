"""`fit_irt` and `score_irt`."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Unpack

import numpy as np

from csem._backend import Array, single_blas, to_host, tuning
from csem._calls import About, DataError, Gravity, Remedy, counted, doubt, hand_in
from csem._calls import options as check
from csem._data import Choices, NaAction, Responses, on_responses
from csem._data.checks.examine import examine, repeated_persons
from csem._data.checks.keying import of_keying
from csem._data.loading import Needs
from csem._data.tables import TableLike
from csem._models.bank import FittedItems
from csem._models.curves import slopes
from csem._present.storable import Deferred, Unstored, resolved
from csem.scoring import _grids
from csem.scoring._answers import CodedAnswers
from csem.scoring._empirical.analysis import FEW_PERSONS, impossible, precision_of
from csem.scoring._empirical.scores import PersonScores, doubts_of
from csem.scoring._estimators import (
    ItemErrors,
    ReportedScale,
    ScoreEstimator,
    Scoring,
    checked_estimator,
    table_estimator,
)
from csem.scoring._fit import checks
from csem.scoring._fit.information import covariance
from csem.scoring._fit.maximise import Calibration, Priors, held, maximise
from csem.scoring._fit.misfit import item_means, rmsd
from csem.scoring._fit.parameters import checked_model, models_of, starting_values
from csem.scoring._input import Given, load_given
from csem.scoring._known import answers_to, item_of_each_column, load_scoring
from csem.scoring._result import IRTFit, IRTScores, in_table_order
from csem.scoring._totals import LONGEST_FORM, by_total


def _prior(name: str, value: Any) -> tuple[float, float] | None:
    if value is None:
        return None
    mean, sd = check.pair(name, value, "mean, SD")
    return check.number(f"The mean of {name}", mean), check.number(f"The SD of {name}", sd, above=0)


def _shows_keys(given: Given) -> bool:
    """Whether correlations can: an adaptive test gives hard items only to those who did well."""
    return given.has_moments and given.is_one_form and given.n_persons >= FEW_PERSONS


def _examine(given: Given, keying: bool, all_columns: bool) -> None:
    """Where the items are known, a column that is none cannot pass, so needs no check."""
    table, keying = given.source, keying and _shows_keys(given)
    if isinstance(table, Responses) and given.has_moments and all_columns:
        hand_in(examine(table, keying, None))
    else:
        hand_in(repeated_persons(given.persons.labels))
        if isinstance(table, Responses) and keying:
            hand_in(of_keying(table))
    hand_in(filter(None, [given.dropped]))
    if given.n_missing and given.is_one_form:
        doubt(
            f"{counted(given.n_missing, 'missing response')} added nothing to θ, as if the item "
            "had not been given.",
            Remedy("If an omitted item earns 0, use {}.", na_action="zero"),
            gravity=Gravity.NOTE,
        )


def _own_scores(
    answers: CodedAnswers, found: Calibration, errors: ItemErrors | None
) -> dict[str, Array]:
    """The EAP on the calibration's own grid."""
    sd = found.parameters.population_sd
    scoring = Scoring(found.parameters.in_logits().bank, 0.0, sd, ReportedScale(None, None))
    grid = found.grid._replace(theta=sd * found.grid.theta)
    return scoring.posterior_means(answers, grid, errors)


def _calibrated(
    given: Given,
    model: Any,
    lowest: int | None,
    priors: Priors,
    n_nodes: int | None,
    batch: int | None,
    progress: bool,
) -> tuple[CodedAnswers, Calibration]:
    lowest_of, n_categories = checks.categories_of(given, lowest)
    models = models_of(model, given.items, n_categories)
    answers = given.coded(lowest_of, n_categories, batch).shortened(given.complete)
    counts = answers.counts_among(np.ones(n_categories.sum()))
    checks.require_every_category(given.items, lowest_of, n_categories, counts)
    start = starting_values(list(given.items), models, n_categories, lowest_of, counts)
    if not given.complete.any():
        hand_in(checks.of_links(answers, start.bank, given.answered))
    return answers, maximise(answers, start, priors, n_nodes, progress)


def _table_by_total(given: Given, scoring: Scoring, estimator: str) -> Deferred | None:
    form = scoring._replace(bank=scoring.bank.take(np.flatnonzero(given.answered)))
    if not given.is_one_form or form.bank.highest_total > LONGEST_FORM:
        return None
    return Deferred(lambda: by_total(form, table_estimator(estimator)))


@on_responses
def fit_irt(
    data: TableLike,
    model: str | Mapping[Any, str] | None = None,
    *,
    n_nodes: int | None = None,
    guessing_prior: Sequence[float] | None = (-1.4, 0.5),
    slope_prior: Sequence[float] | None = None,
    lowest: int | None = None,
    na_action: NaAction = "available",
    batch: int | None = None,
    progress: bool = False,
    person: Hashable = None,
    item: Hashable = None,
    score: Hashable = None,
    **choices: Unpack[Choices],
) -> IRTFit:
    """Calibrate a test: estimate its item parameters by marginal maximum likelihood.

    Parameters
    ----------
    data : DataFrame or array
        One row per person, with whole numbers. An item that a person was not given is NaN.
    model : {"2pl", "3pl", "graded", "gpcm", "rasch"} or dict, optional
        Under "2pl" and "3pl", items with more than two categories follow the GPCM, and under
        "graded" and "gpcm", 0/1 items follow the 2PL. "rasch" gives every item a slope of 1, and
        estimates the SD of θ. By default 0/1 items are 2PL, and the others graded, or GPCM if there
        are 0/1 items too. A dict gives items, or patterns such as "mc*", a model of their own.
    n_nodes : int, optional
        Evenly spaced values of θ on ±6 SDs. By default there are as many as the items need.
    guessing_prior : (mean, SD) or None
        A normal prior on logit c, for the 3PL. The default centres c on 0.2.
    slope_prior : (mean, SD), optional
        A normal prior on ln a, such as (0, 0.5). It steadies small samples, and keeps slopes
        positive.
    lowest : int, optional
        The response that stands for the lowest category. By default it is the lowest in the data,
        and one below 0 is questioned. Each item has the categories from its own lowest response to
        its highest.
    na_action : {"available", "listwise", "fail", "zero"}
        "available" uses the answers that a person gave, which is right for booklets and adaptive
        tests. For the others, see `csem_gt`.
    batch : int, optional
        Persons per block. It changes speed and memory only.
    progress : bool
        Count the passes on standard error.
    person, item, score : str, optional
        The columns of a long table, with a row for each response. Memory and time then follow the
        responses, however large the pool of items is. `na_action` is about its empty scores.
    id, exclude, missing, reverse, scale : optional
        Which columns label the persons or are no items; codes for a missing answer; and items to
        reverse. See `csem_gt`.

    Returns
    -------
    IRTFit
        `items` has the parameters in logits, with their standard errors and each item's misfit.
        `estimates` has each person's θ and its `se`. `score_irt`, `sum_score_table` and the other
        IRT functions take the fit in place of `items`.

    Notes
    -----
    θ is taken to be normal with a mean of 0. It points the way that makes the sum of the slopes
    positive. The standard errors come from the observed information, and are computed on first use.

    References
    ----------
    Bock, R. D., & Aitkin, M. (1981). Marginal maximum likelihood estimation of item parameters:
    Application of an EM algorithm. Psychometrika, 46(4), 443–459.
    https://doi.org/10.1007/BF02293801

    Louis, T. A. (1982). Finding the observed information matrix when using the EM algorithm.
    Journal of the Royal Statistical Society: Series B (Methodological), 44(2), 226–233.
    https://doi.org/10.1111/j.2517-6161.1982.tb01203.x

    Examples
    --------
    >>> import csem
    >>> fit = csem.fit_irt(csem.datasets.iowa_like())
    >>> round(fit.reliability, 2)
    0.89
    >>> fit.items.loc["item01", ["a", "se_a", "b", "se_b"]].astype(float).round(2).tolist()
    [0.95, 0.05, -0.5, 0.05]
    """
    model = checked_model(model)
    priors = Priors(_prior("guessing_prior", guessing_prior), _prior("slope_prior", slope_prior))
    if model == "rasch" and priors.slope:
        raise DataError(About("slope_prior"), "the Rasch model has no slopes. Leave it out.")
    n_nodes = check.optional_whole("n_nodes", n_nodes, 5, _grids.MOST_NODES)
    batch, progress = check.optional_whole("batch", batch, 1), check.flag("progress", progress)
    with tuning(False), single_blas():
        columns = {"person": person, "item": item, "score": score}
        given = load_given(data, columns, na_action, Needs(), choices, batch)
        # A free slope shows a reversed item by itself.
        _examine(given, keying=model == "rasch" or bool(priors.slope), all_columns=True)
        answers, found = _calibrated(given, model, lowest, priors, n_nodes, batch, progress)
        scores = _own_scores(answers, found, None)
    parameters = found.parameters
    misfit = rmsd(parameters.bank, item_means(parameters.bank, found.grid.theta, found.counts))
    hand_in(checks.of_calibration(found, misfit, given.n_persons, given.most_answered))
    estimated = PersonScores(
        to_host(scores["theta"]), to_host(scores["se"]), "EAP", "θ", given.persons
    )
    hand_in(doubts_of(estimated))
    n_parameters = int(parameters.free_numbers.max()) + 1

    @tuning(False)
    def calibration_se() -> Array:
        errors = ItemErrors(parameters.in_logits(), resolved(errors_of_items), parameters.is_rasch)
        return _own_scores(answers, found, errors)["calibration_se"]

    errors_of_items = Deferred(tuning(False)(lambda: covariance(answers, found, priors)))
    return IRTFit(
        n_persons=given.n_persons,
        n_items=len(given.items),
        n_dropped=given.persons.n_dropped,
        n_missing=given.n_missing,
        loglik=found.loglik,
        n_parameters=n_parameters,
        aic=2 * n_parameters - 2 * found.loglik,
        bic=float(np.log(given.n_persons)) * n_parameters - 2 * found.loglik,
        converged=found.converged and not held(parameters)[:, 0].any(),
        n_iterations=found.n_passes,
        n_nodes=len(found.grid.theta),
        population_sd=parameters.population_sd,
        reliability=precision_of(estimated).reliability,
        _items=parameters.fields(),
        _priors=priors._asdict(),
        _counts=found.counts,
        _covariance=errors_of_items,
        _scores=scores,
        _calibration_se=Deferred(calibration_se),
        _persons=given.persons._asdict(),
        _answers=Unstored(answers),
    )


@on_responses
def score_irt(
    data: TableLike,
    items: TableLike | FittedItems,
    *,
    estimator: ScoreEstimator = "EAP",
    scaling: float | None = None,
    mean: float | None = None,
    sd: float | None = None,
    transform: Sequence[float] | None = None,
    score_range: Sequence[float] | None = None,
    lowest: int | None = None,
    na_action: NaAction = "available",
    person: Hashable = None,
    item: Hashable = None,
    score: Hashable = None,
    **choices: Unpack[Choices],
) -> IRTScores:
    """Each person's θ or scale score, and its standard error, from known item parameters.

    Parameters
    ----------
    data : DataFrame or array
        One row per person, with whole numbers. An item that a person was not given is NaN.
    items : table or fit
        The parameters, as in `info`. Items are matched to columns by name if both have names, and
        otherwise by position. An item without a column was given to nobody.
    estimator : {"EAP", "MAP", "WLE", "ML"}
        The posterior's mean or mode, which are drawn towards the population's mean; Warm's
        weighted likelihood; or maximum likelihood, which is infinite for a perfect or a zero score.
    scaling : float, optional
        1 for parameters in logits, and 1.702 for the normal metric. It must be given, except for a
        fit and for a file that is known to be in logits.
    mean, sd : float, optional
        The normal prior of "EAP" and "MAP": 0 and 1, or those of a fit or of a parameter file.
    transform : (slope, intercept), optional
        Adds the scale score slope·θ + intercept, and its error. (10, 50) gives T-scores.
    score_range : (lowest, highest), optional
        The ends of the reported scale, or of θ without a `transform`. A person beyond one gets that
        end, and the standard error there.
    lowest : int, optional
        The response that stands for the lowest category: 0, or that of the calibration.
    na_action, person, item, score
        As in `fit_irt`.
    id, exclude, missing, reverse, scale : optional
        Which columns label the persons or are no items; codes for a missing answer; and items to
        reverse. See `csem_gt`.

    Returns
    -------
    IRTScores
        `estimates` has each person's `theta` and `se`, and `scale_score` and `scale_se`. Pass the
        result to `empirical_reliability` for groups and cuts.

    Notes
    -----
    With I the information of the items that the person answered, `se` is the posterior SD for
    "EAP", 1/√(I + 1/sd²) for "MAP", and 1/√I for the others.

    References
    ----------
    Bock, R. D., & Mislevy, R. J. (1982). Adaptive EAP estimation of ability in a microcomputer
    environment. Applied Psychological Measurement, 6(4), 431–444.
    https://doi.org/10.1177/014662168200600405

    Warm, T. A. (1989). Weighted likelihood estimation of ability in item response theory.
    Psychometrika, 54(3), 427–450. https://doi.org/10.1007/BF02294627

    Examples
    --------
    >>> import csem
    >>> items = csem.datasets.simulate_items(40, rng=1)
    >>> data = csem.datasets.simulate_irt(500, items, rng=1)
    >>> scores = csem.score_irt(data, items, scaling=1.702, transform=(10, 50))
    >>> scores.estimates.loc[0, ["scale_score", "scale_se"]].round(1).tolist()
    [51.6, 2.5]
    """
    name = checked_estimator(estimator)
    scale = ReportedScale.checked(transform, score_range)
    with tuning(False), single_blas():
        columns = {"person": person, "item": item, "score": score}
        given = load_given(data, columns, na_action, Needs(persons=1, items=1, by_item=0), choices)
        whole_bank = load_scoring(items, scaling, mean, sd, scale, lowest, given)
        positions = item_of_each_column(given, whole_bank.bank.names)
        scoring = whole_bank._replace(bank=whole_bank.bank.take(positions))
        answers = answers_to(given, scoring.bank)
        _examine(given, keying=bool(slopes(scoring.bank.models).min() > 0), all_columns=False)
        errors = items._errors_of(positions, sd is None) if isinstance(items, IRTFit) else None
        if name == "EAP":
            grid = _grids.posterior_grid(
                scoring.bank, given.most_answered, scoring.mean, scoring.sd
            )
            arrays = scoring.posterior_means(answers.shortened(given.complete), grid, errors)
        else:
            arrays = scoring.maxima(answers, name, errors)
    scores = IRTScores(
        estimator=name,
        n_persons=given.n_persons,
        n_items=int((given.answered > 0).sum()),
        n_dropped=given.persons.n_dropped,
        n_missing=given.n_missing,
        population_mean=scoring.mean,
        population_sd=scoring.sd,
        transform=scale.transform,
        score_range=scale.score_range,
        arrays=in_table_order(arrays),
        _persons=given.persons._asdict(),
        _by_total=_table_by_total(given, scoring, name),
    )
    hand_in(doubts_of(scores._person_scores()))
    if given.n_persons >= FEW_PERSONS and scores.reliability < 0:
        hand_in([impossible(scores._precision, ["everybody"])])
    return scores
