"""The equations of a stratified test. Tables are (person, stratum)."""

from csem._backend import Array, kernel, namespace
from csem._maths.variances import ratio
from csem.gt import residuals


@kernel
def stratum_scores(by_stratum: tuple[tuple[Array, Array, Array], ...]) -> tuple[Array, ...]:
    """The observed and the adjusted means, the counts, the adjusted centred, and their covariances.

    Each stratum brings its persons' means, the mean effect of their items, and their counts.
    """
    xp = namespace(by_stratum[0][0])
    observed, effect, answered = (xp.stack(c, axis=1) for c in zip(*by_stratum, strict=True))
    adjusted = observed - effect
    centred = adjusted - adjusted[:1, :]  # Exactly 0 where all persons are alike.
    centred = centred - xp.mean(centred, axis=0)
    sums = score_sums(xp.ones_like(centred[:, :1]).mT, centred)
    covariance = score_covariances(sums, n=centred.shape[0])[0, ...]
    return observed, adjusted, answered, centred, covariance


@kernel
def composites(tables: tuple[Array, ...], weights: Array) -> tuple[Array, ...]:
    return tuple(table @ weights for table in tables)


@kernel
def side_by_side(columns: tuple[Array, ...]) -> tuple[Array, Array]:
    """(person, column), and the columns' means."""
    xp = namespace(columns[0])
    table = xp.stack(columns, axis=1)
    return table, xp.mean(table, axis=0)


@kernel
def summed_curves(curves: tuple[Array, ...], weights: Array) -> tuple[Array, Array]:
    """√(Σ weight · variance) over the strata, whose `curves` are (error type, person)."""
    xp = namespace(weights)
    csems = xp.sqrt(xp.sum(xp.stack(curves, axis=-1) * weights, axis=-1))
    return csems[0, :], csems[1, :]


@kernel
def score_sums(weights: Array, scores: Array) -> tuple[Array, Array, Array]:
    """Σw·s, Σw·ssᵀ and Σw² of centred (person, stratum) scores, for each row of `weights`."""
    xp = namespace(scores)
    n, n_strata = scores.shape
    products = weights @ xp.reshape(scores[:, :, None] * scores[:, None, :], (n, -1))
    products = xp.reshape(products, (-1, n_strata, n_strata))
    return weights @ scores, products, xp.sum(weights * weights, axis=1)


@kernel
def score_covariances(sums: tuple[Array, Array, Array], *, n: int) -> Array:
    """From `score_sums`. Copies of a person keep one label, so Σw²/N stands where 1 would."""
    total, products, squared_weights = sums
    centre, copies = total / n, squared_weights / n
    return (products - n * centre[:, :, None] * centre[:, None, :]) / (n - copies[:, None, None])


def stratum_scatter(x: Array, effects: Array, n: Array, pull: Array) -> tuple[Array, Array]:
    """Each response's share of the relative errors of the scores' variance and of the residual.

    Returns the residual's by person, and the 2 × 2 covariance that the items show beyond what their
    responses would show if they were independent. `pull` is what a unit of the stratum's mean does
    to the scores' variance, by person.
    """
    xp = namespace(x)
    length = x.shape[1]
    e = residuals(x, effects)
    answered = xp.astype(~xp.isnan(x), e.dtype)
    df, total = answered * (1 - 1 / n[:, None]), xp.sum(e * e)
    residual = xp.where(total > 0, e * e / total - df / xp.sum(df), 0.0)
    by_person = xp.sum(residual, axis=1)
    cells = xp.stack([(pull / n)[:, None] * e, residual - by_person[:, None] / length])
    items = xp.sum(cells, axis=1)
    cells = xp.reshape(cells, (2, -1))
    return by_person, (items @ items.mT - cells @ cells.mT) * length / (length - 1)


@kernel
def scatter(
    centred: Array, omega: Array, strata: tuple[tuple[Array, Array, Array], ...]
) -> tuple[Array, Array]:
    """The persons' covariance of those relative errors, and each stratum's 2 × 2 of its items.

    `strata` have the first three arguments of `stratum_scatter`, and `omega` their weights.
    """
    xp = namespace(centred)
    n = centred.shape[0]
    scores = centred @ omega
    per_total = ratio(1.0, xp.sum(scores * scores))
    each = [
        stratum_scatter(*own, 2 * omega[v] * per_total * scores) for v, own in enumerate(strata)
    ]
    z = xp.stack([scores * scores * per_total - 1 / n, *(by_person for by_person, _ in each)])
    return z @ z.mT * n / (n - 1), xp.stack([items for _, items in each])


@kernel
def residual_sums(weights: Array, e: Array, n: Array, leverage: Array) -> tuple[Array, ...]:
    """Σw·e by item, ΣΣw·e², its degrees of freedom and the mean w², for each row of `weights`."""
    xp, squares = namespace(e), weights * weights
    df = weights @ (n - 1) - squares @ xp.where(n > 1, (n - 1) * leverage, 0.0)
    return weights @ e, weights @ xp.sum(e * e, axis=1), df, xp.mean(squares, axis=1)


@kernel
def error_components(
    sums: tuple[Array, ...], effects: Array, inverse: Array
) -> tuple[Array, Array]:
    """A stratum's σ²_i and σ²_pi from its `residual_sums`.

    The item effects move by K·Σe. That is exact for a complete table, and one step otherwise.
    """
    xp = namespace(effects)
    pulls, residual_ss, df, copies = sums
    if inverse.ndim == 2:
        moves = pulls @ inverse
        trace = xp.sum(xp.linalg.diagonal(inverse))
    else:
        moves, trace = pulls * inverse, (pulls.shape[1] - 1) * inverse
    residual = (residual_ss - xp.sum(pulls * moves, axis=1)) / df
    residual = xp.where(df > 0.01, xp.maximum(residual, 0.0), xp.nan)
    noise = residual * copies * trace
    return (xp.sum((effects + moves) ** 2, axis=1) - noise) / (pulls.shape[1] - 1), residual
