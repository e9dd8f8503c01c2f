"""The conditional likelihood of many patterns of answered items, as matrix products.

Given the total t, θ cancels, so a person may be put at any θ at which t is likely. There a short
Fourier transform gives P(t) = (1/M)·Σ_k e^(−iω_k·t)·Π_i φ_i(ω_k) to rounding error, with
φ_i(ω) = Σ_x P_ix·e^(iωx) and ω_k = 2πk/M. M is odd, and half of the nodes are conjugates. The
product over the answered items is exp(present @ ln φ).

Complex numbers have their real parts in the first half of the last axis, and their imaginary parts
in the second: a real mask times a complex matrix would cost twice as much.
"""

import math
from typing import NamedTuple

from csem._backend import Array, Place, epsilon, kernel, namespace, row_sums
from csem._models.curves import partial_credit


@kernel
def likeliest(present: Array, score: Array, theta: Array, log_z: Array) -> Array:
    """Which θ makes each total likeliest: ln P(t | θ) = ln γ_t + θt − Σ ln Z_i(θ)."""
    return namespace(score).argmax(score[:, None] * theta - present @ log_z.mT, axis=1)


def _halves(z: Array) -> tuple[Array, Array]:
    return z[..., : z.shape[-1] // 2], z[..., z.shape[-1] // 2 :]


def _times(z: Array, other: Array) -> Array:
    (a, b), (c, d) = _halves(z), _halves(other)
    return namespace(z).concat([a * c - b * d, a * d + b * c], axis=-1)


class Group(NamedTuple):
    """Some cells (pairs of a pattern and a total) that share a θ."""

    theta: Array
    present: Array
    score: Array
    persons: Array


class Transform(NamedTuple):
    """E[indicator of x on item i | t] = Σ_k Re(w_k·ψ_ixk); for two items, Σ_k Re(w_k·ψ·ψ′)."""

    w: Array
    """(cells, nodes): each node's share of P(t)."""
    psi: Array
    """(items, categories, nodes): P_ix·e^(iωx)/φ_i(ω)."""
    log_gamma: Array
    rounding: Array
    """How far rounding can move ln γ."""
    lost: Array
    """The cells whose P(t) is too small beside its terms to be trusted. They count for nothing."""


@kernel
def transform(beta: Array, group: Group, *, n_nodes: int) -> Transform:
    xp, place, eps, size = namespace(beta), Place.of(beta), epsilon(beta), 2 * n_nodes - 1
    items = partial_credit(group.theta[None], beta)
    p, log_z = items.probabilities, items.log_normaliser
    omega = (2 * math.pi / size) * place.arange(n_nodes)
    turns = place.arange(beta.shape[1])[:, None] * omega
    waves = xp.concat([xp.cos(turns), xp.sin(turns)], axis=-1)
    real, imaginary = _halves(p @ waves)
    # A φ of 0 has no logarithm, and moving it by ε is no more than rounding does.
    modulus, angle = xp.maximum(xp.hypot(real, imaginary), eps), xp.atan2(imaginary, real)
    per_phi = xp.concat([xp.cos(angle) / modulus, -xp.sin(angle) / modulus], axis=-1)
    psi = p[..., None] * _times(waves, per_phi[:, None, :])

    logs, angles = _halves(group.present @ xp.concat([xp.log(modulus), angle], axis=-1))
    angles = angles - group.score[:, None] * omega
    # Terms too small to matter are dropped, since subnormal numbers are slow.
    terms = xp.where(logs > 4 * math.log(eps), xp.exp(logs), 0.0)
    terms = terms * xp.where(omega > 0, 2 / size, place.full((), 1 / size))
    real, imaginary, whole = terms * xp.cos(angles), terms * xp.sin(angles), row_sums(terms)
    kept = row_sums(real) > eps**0.4 * whole
    probability, moved = xp.where(kept, row_sums(real), xp.inf), group.theta * group.score
    return Transform(
        xp.concat([real, imaginary], axis=-1) / probability[:, None],
        psi,
        xp.where(kept, xp.log(probability) + group.present @ log_z - moved, 0.0),
        16 * eps * (whole / probability + group.present @ abs(log_z) + abs(moved)),
        ~kept,
    )


def _conjugate(z: Array) -> Array:
    """Σ Re(w·z) is the plain dot product of w with this."""
    real, imaginary = _halves(z)
    return namespace(z).concat([real, -imaginary], axis=-1)


@kernel
def likelihood(group: Group, found: Transform) -> tuple[Array, Array, Array]:
    """The group's −Σ n·ln γ, its gradient (minus the expected counts) and its rounding."""
    xp, persons = namespace(found.w), group.persons
    by_item = group.present.mT @ (persons[:, None] * found.w)
    expected = xp.sum(by_item[:, None, :] * _conjugate(found.psi), axis=-1)
    return -(persons @ found.log_gamma), -expected, persons @ found.rounding


@kernel
def conditional_means(group: Group, found: Transform) -> Array:
    """P(category | total) for the categories above 0, (items × categories, cells)."""
    xp, psi = namespace(found.w), _conjugate(found.psi[:, 1:, :])
    means = xp.reshape(xp.reshape(psi, (-1, psi.shape[2])) @ found.w.mT, (*psi.shape[:2], -1))
    return xp.reshape(means * group.present.mT[:, None, :], (-1, found.w.shape[0]))


@kernel
def joint_counts(w: Array, first: tuple[Array, Array], second: tuple[Array, Array]) -> Array:
    """The expected persons in each pair of categories above 0, of two sets of items.

    A set is its columns of `present` and its ψ, and `w` is weighted by the persons. The result
    means nothing where both items are the same.
    """
    xp, (present, psi), (others, other_psi) = namespace(w), first, second
    both = others.mT @ xp.reshape(present[:, :, None] * w[:, None, :], (w.shape[0], -1))
    both = xp.moveaxis(xp.reshape(both, (others.shape[1], present.shape[1], 1, -1)), 1, 0)
    product = xp.reshape(_times(both, other_psi[:, 1:, :]), (present.shape[1], -1, w.shape[1]))
    return xp.reshape(_conjugate(psi[:, 1:, :]) @ product.mT, (-1, product.shape[1]))
