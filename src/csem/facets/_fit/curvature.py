"""The information matrix, and solving with it under the constraints.

A rater meets few of the others, so it is kept sparse. It is solved by a dense factor or, if it is
large, by conjugate gradients.
"""

from typing import Any, NamedTuple

import numpy as np

from csem._backend import Array, block_slices
from csem.facets._design import Design


def spread_rows(rows: Array, at: Array, size: int) -> Any:
    """The sparse matrix with `rows` (n, m) in the columns `at` (n, m)."""
    from scipy.sparse import csr_array

    starts = np.arange(len(rows) + 1, dtype=np.int32) * rows.shape[1]
    entries = rows.astype(float).ravel(), at.astype(np.int32).ravel(), starts
    return csr_array(entries, shape=(len(rows), size))


def spread_squares(squares: Array, at: Array, size: int) -> Any:
    """The sparse sum of `squares` (n, m, m), each in its rows and columns `at` (n, m)."""
    rows = spread_rows(squares.reshape(at.size, -1), at.repeat(at.shape[1], axis=0), size)
    return spread_rows(np.ones((at.size, 1)), at.reshape(-1, 1), size).T.tocsr() @ rows


class Information(NamedTuple):
    """H = S − R′R. Under JML, R has a row for each person: what their θ takes from the rest.

    R′R is not formed, since one person who met every rater would fill it.
    """

    known: Any
    lost: Any

    def times(self, x: Array) -> Array:
        return self.known @ x - self.lost.T @ (self.lost @ x)

    def diagonal(self) -> Array:
        return self.known.diagonal() - self.lost.multiply(self.lost).sum(axis=0)

    def dense(self) -> Array:
        return (self.known - self.lost.T @ self.lost).toarray(order="C")


_RIDGES = (0.0, *10.0 ** np.arange(-6, 6))
"""Far from the maximum H may not be positive definite; a ridge then shortens the step."""
_LEAST_RIDGE = 1e-12
"""Lets a singular H be solved for any right-hand side."""
_LARGEST_VARIANCE = 1e4
"""The largest variance, in squared logits, of a parameter that the data determine."""
_PANEL = 256
"""Columns that are worked on at once, so that no second matrix is held."""
_MOST_DENSE = 500
_MOST_IN_BAND, _WIDEST_BAND = 2**24, 600


class Curvature:
    """The Cholesky factor of ΠHΠ + (I − Π), where Π projects onto the constraints."""

    def __init__(self, information: Information, design: Design) -> None:
        from scipy.linalg.lapack import dpotrf

        self._design = design
        free, sets = design.constraints
        matrix = information.dense()
        unit = design.ratings.weight.mean()
        for side in (matrix, matrix.T):  # A copy of it may be the largest thing in memory.
            for columns in block_slices(len(matrix), _PANEL):
                design.project(side[:, columns])
        for members in sets:
            for rows in block_slices(len(members), _PANEL):
                matrix[np.ix_(members[rows], members)] += unit / len(members)
        diagonal = matrix.diagonal() + unit * ~free
        for self.ridge in _RIDGES:
            np.fill_diagonal(matrix, diagonal + self.ridge * (np.abs(diagonal) + unit))
            # The factor replaces one triangle. If it fails, the other restores that.
            self._factor, failed = dpotrf(matrix.T, lower=False, clean=False, overwrite_a=True)
            if not failed:
                break
            for i in range(len(diagonal)):
                matrix[i, :i] = matrix[:i, i]

    def solve(self, gradient: Array) -> Array:
        """H⁻¹g."""
        from scipy.linalg.lapack import dpotrs

        return self._design.project(dpotrs(self._factor, gradient, lower=False)[0])

    def undetermined(self) -> int | None:
        """A parameter that runs off or is confounded, if any."""
        pivots = self._factor.diagonal() ** 2 / self._design.ratings.weight.mean()
        return int(pivots.argmin()) if self.ridge or pivots.min() < 1 / _LARGEST_VARIANCE else None

    def variances(self, gradients: Array) -> Array:
        """g′Cg for each column g, with C the inverse information under the constraints."""
        from scipy.linalg import solve_triangular

        found = np.empty(gradients.shape[1])
        for columns in block_slices(len(found), _PANEL):
            projected = self._design.project(gradients[:, columns].copy())
            half = solve_triangular(self._factor, projected, trans="T", check_finite=False)
            found[columns] = (half * half).sum(axis=0)
        return found


def _band(lost: Any, diagonal: Array) -> tuple[Array, Array] | None:
    """An order of one facet's levels, and in it the banded Cholesky factor of their information.

    None if the band is wide. Every level is then a few links from every other, and the diagonal
    serves; it is along chains of raters that conjugate gradients would crawl.
    """
    from scipy.linalg.lapack import dpbtrf
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    widest = min(_WIDEST_BAND, _MOST_IN_BAND // len(diagonal))
    lost = lost[np.flatnonzero(np.diff(lost.indptr) <= widest)]
    shared = (lost.T @ lost).tocsr()
    order = reverse_cuthill_mckee(shared, symmetric_mode=True)
    shared, rank = shared.tocoo(), np.argsort(order)
    row, column = rank[shared.row], rank[shared.col]
    if (width := (row - column).max(initial=0)) > widest:
        return None
    band = np.zeros((width + 1, len(order)), order="F")
    below = row > column
    band[0], band[(row - column)[below], column[below]] = diagonal[order], -shared.data[below]
    factor, failed = dpbtrf(band, lower=True, overwrite_ab=True)
    return None if failed else (order, factor)


class SparseCurvature:
    """Solves as `Curvature` does, by conjugate gradients that are preconditioned facet by facet."""

    def __init__(self, information: Information, design: Design, epsilon: float) -> None:
        self._information = information
        self._design = design
        self._ridges = list(_RIDGES)
        self._unit = design.ratings.weight.mean()
        self._diagonal = np.abs(information.diagonal()) + 1e-10 * self._unit
        # A facet's own block is singular where moving all its levels only moves the persons.
        definite = self._diagonal * (1 + max(1e-9, 100 * epsilon))
        self._bands = []
        for f in range(1, len(design.anchors)):
            levels = design.levels_of(f)
            at = levels.start + np.flatnonzero(design.constraints[0][levels])
            if len(at) > 1 and (band := _band(information.lost[:, at], definite[at])):
                self._bands.append((at[band[0]], band[1]))

    def _preconditioned(self, residual: Array) -> Array:
        from scipy.linalg.lapack import dpbtrs

        found = residual / self._diagonal
        for at, factor in self._bands:
            found[at] = dpbtrs(factor, residual[at], lower=True)[0]
        return self._design.project(found)

    def _times(self, x: Array) -> Array:
        ridge = self._ridges[0] * (self._diagonal + self._unit)
        return self._design.project(self._information.times(x) + ridge * x)

    def solve(self, gradient: Array) -> Array:
        """H⁻¹g, to about five digits, by conjugate gradients."""
        x = np.zeros_like(gradient)
        residual = self._design.project(gradient.copy())
        direction = self._preconditioned(residual)
        first = left = residual @ direction
        for _ in range(4 * len(x)):
            if not left > 1e-10 * first:
                break
            change = self._times(direction)
            if (curvature := direction @ change) <= 0 and len(self._ridges) > 1:
                del self._ridges[0]
                return self.solve(gradient)
            x, residual = x + left / curvature * direction, residual - left / curvature * change
            guess, before = self._preconditioned(residual), left
            left = residual @ guess
            direction = guess + left / before * direction
        return x

    def undetermined(self) -> int | None:
        """Inverse iteration finds the flattest direction x, and Var(β_j) ≥ x_j²/x′Hx."""
        self._ridges[0] += _LEAST_RIDGE
        x = np.random.default_rng(0).standard_normal(len(self._diagonal))
        for _ in range(2):
            x = self.solve(x / np.abs(x).max())
        weakest = int(np.abs(x).argmax())
        flat = x[weakest] ** 2 * self._unit > _LARGEST_VARIANCE * (x @ self._times(x))
        return weakest if flat or self._ridges[0] >= _RIDGES[1] else None


def curvature_of(
    information: Information, design: Design, epsilon: float
) -> Curvature | SparseCurvature:
    """The standard errors of MML need the whole inverse, so it has no use for sparsity."""
    if design.method == "MML" or design.constraints[0].sum() <= _MOST_DENSE:
        return Curvature(information, design)
    return SparseCurvature(information, design, epsilon)
