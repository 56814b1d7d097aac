"""What the residuals say about the noise, when neighbouring readings do not err independently.

A candidate for the noise's covariance is

    Σ = σ² · S · (share · A + (1 − share) · I) · S,     A_ij = ρ^|i − j| within one curve,

a drift with a memory, plus white noise, with sizes S that may follow the signal. Fitting removes
the smooth part of the noise from the residuals, so their plain autocorrelation is too low. The
restricted likelihood allows for that. One curve says little about ρ, so no candidate is picked:
intervals and tests average over all of them, each by its likelihood.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.linalg import lapack

_PRIOR_WHITE = 0.6
_PRIOR_BY_SHARE = {1.0: 0.3, 0.7: 0.04, 0.35: 0.03, 0.1: 0.03}
_MEMORIES = 14  # correlation lengths, from half a reading to the longest curve
_SIZE_RANGES = (3.0, 10.0, 30.0, 100.0)  # largest noise over smallest
_EVIDENCE_FOR_SIZES = 4.0  # the gain in log-likelihood that unequal sizes must bring


@dataclass(frozen=True)
class Noise:
    """The noise's component in an orthonormal basis (m, r), as a mixture of Student's t."""

    weights: np.ndarray  # (k,)
    covariances: np.ndarray  # (k, r, r)
    freedom: float

    def chance_beyond(self, directions: np.ndarray, distances: np.ndarray) -> np.ndarray:
        """The probability that |direction · noise| exceeds its distance, for each row."""
        return self._chance(self._deviations(directions), distances)

    def half_widths(self, directions: np.ndarray, level: float) -> np.ndarray:
        """The distances that |direction · noise| stays within, with probability `level`."""
        deviations = self._deviations(directions)
        quantile = special.stdtrit(self.freedom, (1 + level) / 2)
        low, high = quantile * deviations.min(axis=0), quantile * deviations.max(axis=0)
        for _ in range(20):
            middle = np.sqrt(low) * np.sqrt(high)
            wide = self._chance(deviations, middle) < 1 - level
            low, high = np.where(wide, low, middle), np.where(wide, middle, high)
        return high

    def _deviations(self, directions: np.ndarray) -> np.ndarray:
        variances = np.sum((directions @ self.covariances) * directions, axis=2)
        return np.sqrt(np.maximum(variances, np.finfo(float).tiny))

    def _chance(self, deviations: np.ndarray, distances: np.ndarray) -> np.ndarray:
        return self.weights @ (2 * special.stdtr(self.freedom, -distances / deviations))


@dataclass(frozen=True)
class Curves:
    """Readings (m,) in their order along the curves, beside the fitted model."""

    observed: np.ndarray
    model: np.ndarray
    sigma: np.ndarray  # what each residual was divided by
    known_sigma: bool  # whether that is the noise's true size, and not just a weight
    linked: np.ndarray  # (m − 1,): which neighbours lie on one curve

    def steady_sigma(self) -> np.ndarray:
        """Sigma at the model's values, if it was computed from the readings themselves.

        Such weights carry the noise into the Jacobian, which could then explain the noise away.
        """
        for key in (np.abs, np.positive):
            order = np.lexsort((self.sigma, key(self.observed)))
            if (np.diff(self.sigma[order]) >= 0).all():
                return np.interp(key(self.model), key(self.observed)[order], self.sigma[order])
        return self.sigma


def infer_noise(residuals: np.ndarray, basis: np.ndarray, curves: Curves) -> Noise:
    """The noise behind nonzero `residuals` (m,), if the Jacobian spans `basis` (m, r < m)."""
    norm, sigma = np.linalg.norm(residuals), curves.steady_sigma()
    columns = np.column_stack([basis, residuals / norm]) * (curves.sigma / sigma)[:, None]
    priors, shapes = _candidates(curves.linked)
    # Errors may be in proportion to the signal, all alike before weighting, or largest where the
    # model is most sensitive.
    sizes = abs(curves.model) / sigma, 1 / sigma, np.linalg.norm(columns[:, :-1], axis=1)

    def weigh(size: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        scores, variances = np.transpose([shape.score(columns, size) for shape in shapes])
        return scores + np.log(priors), variances * norm**2

    size = np.ones(residuals.size)
    scores, variances = weigh(size)
    uneven = [
        np.hypot(1 / ratio, (pattern / pattern.max()) ** power)
        for pattern in sizes
        if pattern.max() > 1.5 * pattern.min()
        for ratio in _SIZE_RANGES
        for power in (0.5, 1, 2)
    ]
    # Unequal sizes can pass for a long memory, so the likeliest correlation is not the only judge.
    judges = {0, 1 + len(_PRIOR_BY_SHARE) * (_MEMORIES // 3), int(np.argmax(scores))}
    merits = [
        max(shapes[k].score(columns, each)[0] + np.log(priors[k]) for k in judges)
        for each in uneven
    ]
    if merits and max(merits) > scores.max() + _EVIDENCE_FOR_SIZES:
        size = uneven[int(np.argmax(merits))]
        scores, variances = weigh(size)

    weights = special.softmax(scores)
    kept = np.flatnonzero(weights > 1e-5)
    sized = basis * size[:, None]
    covariances = np.array([variances[k] * sized.T @ shapes[k].apply(sized) for k in kept])
    freedom = 1e9 if curves.known_sigma else residuals.size - basis.shape[1]
    return Noise(weights[kept], covariances, freedom)


class _Correlation:
    """share · A + (1 − share) · I, in O(m): the inverse of A is tridiagonal."""

    def __init__(self, linked: np.ndarray, rho: float, share: float) -> None:
        links = rho * linked
        innovations = 1 - links**2
        self.share = share
        self.off = -links / innovations
        self.diagonal = np.append(1.0, 1 / innovations) + np.append(links**2 / innovations, 0.0)
        # The whole matrix is A · B, with B = share · I + (1 − share) · A⁻¹.
        self.factors = lapack.dpttrf(share + (1 - share) * self.diagonal, (1 - share) * self.off)[
            :2
        ]
        self.log_determinant = np.sum(np.log(innovations)) + np.sum(np.log(self.factors[0]))

    def apply(self, columns: np.ndarray) -> np.ndarray:
        drift = lapack.dptsv(self.diagonal, self.off, columns)[2]
        return self.share * drift + (1 - self.share) * columns

    def solve(self, columns: np.ndarray) -> np.ndarray:
        product = self.diagonal[:, None] * columns
        product[1:] += self.off[:, None] * columns[:-1]
        product[:-1] += self.off[:, None] * columns[1:]
        return lapack.dpttrs(*self.factors, product)[0]

    def score(self, columns: np.ndarray, size: np.ndarray) -> tuple[float, float]:
        """The restricted log-likelihood of the last column, given the others, and its σ²."""
        whitened = columns / size[:, None]
        pivots = abs(np.diag(lapack.dpotrf(whitened.T @ self.solve(whitened))[0])) + 1e-150
        freedom = len(columns) - len(pivots) + 1
        volume = self.log_determinant / 2 + np.sum(np.log(size)) + np.sum(np.log(pivots[:-1]))
        return -volume - freedom * np.log(pivots[-1]), pivots[-1] ** 2 / freedom


def _candidates(linked: np.ndarray) -> tuple[list[float], list[_Correlation]]:
    priors, shapes = [_PRIOR_WHITE], [_Correlation(linked, 0.0, 1.0)]
    longest = np.diff(np.flatnonzero(np.concatenate([[True], ~linked, [True]]))).max()
    for memory in np.geomspace(0.5, max(longest / 2, 1), _MEMORIES):
        for share, prior in _PRIOR_BY_SHARE.items():
            priors.append(prior / _MEMORIES)
            shapes.append(_Correlation(linked, np.exp(-1 / memory), share))
    return priors, shapes
