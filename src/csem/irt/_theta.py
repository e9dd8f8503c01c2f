"""Test information and what follows from it.

These functions take batches of item tables (..., n, 3), work under `jax.jit`, and are
differentiable in the item parameters.
"""

from __future__ import annotations

import math
from typing import Literal, TypeAlias, get_args

from csem._backend import (
    Array,
    Place,
    block_length,
    block_slices,
    is_traced,
    join,
    namespace,
    precise,
)
from csem._calls import options as check
from csem._data.tables import TableLike, VectorLike, as_numbers, require_values
from csem._maths.quadrature import normal_grid
from csem._models.bank import FittedItems
from csem._models.curves import ItemModel, slopes
from csem.irt import _kernels as k
from csem.irt._bank import load_bank, population_of, source_of

SCALING = 1.702
ThetaEstimator: TypeAlias = Literal["MLE", "EAP"]
ESTIMATORS = get_args(ThetaEstimator)


@check.public
def info(
    theta: VectorLike,
    items: TableLike | FittedItems,
    *,
    estimator: ThetaEstimator = "MLE",
    scaling: float = SCALING,
    sd: float | None = None,
) -> Array:
    """Test information at each θ, in the order given.

    Parameters
    ----------
    theta : number or array
        Abilities.
    items : table
        Columns b, a, c: by name in a DataFrame or dict, by position in an array. An absent a is
        1 and an absent c is 0. P = c + (1 − c)/(1 + exp(−scaling·a(θ − b))).
        A row with thresholds b1 … bK (or with b and steps d1 … dK) and a `model` of "graded" or
        "gpcm" is scored 0 … K. An `IRTFit` or a `RaschFit` stands for its items, in logits.
    estimator : {"MLE", "EAP"}
        "EAP" adds 1/sd², the information of a normal prior.
    scaling : float
        1.702 by default. Use 1 for parameters in logits, as Rasch difficulties usually are.
    sd : float, optional
        Of θ in the population: 1, or a fit's `population_sd`.

    Returns
    -------
    array
        The information at each θ.

    Notes
    -----
    It takes batches of item tables, works under `jax.jit`, and is differentiable in the item
    parameters.

    References
    ----------
    Lord, F. M. (1980). Applications of item response theory to practical testing problems. Lawrence
    Erlbaum Associates. https://doi.org/10.4324/9780203056615

    Muraki, E. (1992). A generalized partial credit model: Application of an EM algorithm. Applied
    Psychological Measurement, 16(2), 159–176. https://doi.org/10.1177/014662169201600206

    Samejima, F. (1969). Estimation of latent ability using a response pattern of graded scores
    (Psychometrika Monograph No. 17). Psychometrika, 34(S1), 1–97.
    https://doi.org/10.1007/BF03372160

    Examples
    --------
    >>> import csem
    >>> items = csem.datasets.simulate_items(40, rng=1)
    >>> csem.info([-2, 0, 2], items).round(1)
    array([ 5., 15.,  6.])
    """
    eap = check.choice("estimator", estimator, ESTIMATORS) == "EAP"
    _, sd = population_of(items if eap else None, 0.0, sd)
    prior = 1 / sd**2 if eap else 0.0
    with precise(*source_of(items), theta):
        bank = load_bank(items, scaling, theta)
        place = bank.place
        theta = place.floats(as_numbers(theta, "theta").values)
        require_values(theta, place.xp.isfinite(theta), "theta", "Give a finite number.")
        total = k.information(theta if theta.ndim else theta[None], bank.models)
        return (total if theta.ndim else total[..., 0]) + prior


@check.public
def csem_info(
    theta: VectorLike,
    items: TableLike | FittedItems,
    *,
    estimator: ThetaEstimator = "MLE",
    scaling: float = SCALING,
    sd: float | None = None,
) -> Array:
    """The CSEM of an ability estimate: 1 over the root of the test information.

    Parameters
    ----------
    theta : number or array
        Abilities.
    items : table or fit
        Item parameters, as in `info`.
    estimator : {"MLE", "EAP"}
        Maximum likelihood, or expected a posteriori with a normal prior.
    scaling : float
        1.702 by default. Use 1 for parameters in logits.
    sd : float, optional
        Of θ in the population, for "EAP": 1, or a fit's `population_sd`.

    Returns
    -------
    array
        The CSEM at each θ, in the units of θ.

    References
    ----------
    Lord, F. M. (1980). Applications of item response theory to practical testing problems. Lawrence
    Erlbaum Associates. https://doi.org/10.4324/9780203056615

    Examples
    --------
    >>> import csem
    >>> items = csem.datasets.simulate_items(40, rng=1)
    >>> csem.csem_info([-2, 0, 2], items).round(2)
    array([0.45, 0.26, 0.41])
    """
    information = info(theta, items, estimator=estimator, scaling=scaling, sd=sd)
    with precise(information):
        return 1 / namespace(information).sqrt(information)


@check.public
def rel_info(
    items: TableLike | FittedItems,
    *,
    estimator: ThetaEstimator = "MLE",
    scaling: float = SCALING,
    average: Literal["information", "error_variance"] = "information",
    mean: float | None = None,
    sd: float | None = None,
) -> Array:
    """The marginal reliability of ability estimates in a normal population.

    Parameters
    ----------
    items : table or fit
        Item parameters, as in `info`.
    estimator : {"MLE", "EAP"}
        Maximum likelihood, or expected a posteriori with a normal prior.
    scaling : float
        1.702 by default. Use 1 for parameters in logits.
    average : {"information", "error_variance"}
        What to average over the population, for "MLE". The first is usual, and optimistic.
    mean : float, optional
        The mean of θ in the population: 0, or that of a fit or of a parameter file.
    sd : float, optional
        The SD of θ in the population: 1, or that of a fit or of a parameter file.

    Returns
    -------
    scalar
        The reliability; an array for a batch of item tables.

    Notes
    -----
    With I the information times sd², it is 1 − E[1/(I + 1)] for "EAP". For "MLE" it is E[I]/(E[I] +
    1), or with `average="error_variance"` 1/(1 + E[1/I]).

    E is taken on 41 nodes over ±5 SDs, as in emreliability, unless a rule that resolves the
    steepest item differs by more than 0.0005.

    References
    ----------
    Lee, W.-C., & Harris, D. J. (2025). Reliability in educational measurement. In L. L. Cook & M.
    J. Pitoniak (Eds.), Educational measurement (5th ed., pp. 277–381). Oxford University Press.
    https://doi.org/10.1093/oso/9780197654965.003.0005

    Examples
    --------
    >>> import csem
    >>> items = csem.datasets.simulate_items(40, rng=1)
    >>> round(float(csem.rel_info(items, estimator="EAP")), 3)
    0.915
    """
    check.choice("average", average, ("information", "error_variance"))
    check.choice("estimator", estimator, ESTIMATORS)
    population = population_of(items, mean, sd)
    with precise(*source_of(items)):
        models = load_bank(items, scaling).models
        return marginal_reliability(models, estimator, average, *population)


def marginal_reliability(
    models: tuple[ItemModel, ...], estimator: str, average: str, mean: float, sd: float
) -> Array:
    a = slopes(models)
    place = Place.of(a)
    traced = any(is_traced(parameter) for model in models for parameter in model)

    def on(n_nodes: int) -> Array:
        nodes, weights = normal_grid(place, n_nodes, 5)
        length = block_length(place, math.prod(a.shape), least=41)
        blocks = block_slices(n_nodes, n_nodes if traced else length)
        information = join(
            [sd**2 * k.information(mean + sd * nodes[b], models) for b in blocks], axis=-1
        )
        if estimator == "EAP":
            return 1 - (1 / (information + 1)) @ weights
        if average == "information":
            return 1 - 1 / (1 + information @ weights)
        return 1 / (1 + (1 / information) @ weights)

    # An item's information is a peak of width 1/a. Traced slopes cannot be seen.
    steepest = 100.0 if is_traced(a) else sd * float(place.xp.max(place.xp.abs(a)))
    usual, fine = on(41), on(1 + 400 * min(math.ceil(steepest / 20), 249))
    return place.scalar(place.xp.where(abs(fine - usual) > 5e-4, fine, usual))
