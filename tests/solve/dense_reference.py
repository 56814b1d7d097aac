"""The schemes again, in dense NumPy and straight from their definitions."""

import numpy as np
from scipy.special import binom


def generator_weights(alpha, count, scheme):
    """Weights and compact coefficient, by the recurrence for a power of a polynomial."""
    if scheme == "grunwald":
        return (-1.0) ** np.arange(count) * binom(alpha, np.arange(count)), 0.0
    cubic = (alpha - 1) * (alpha - 2) / (6 * alpha**2) if scheme == "compact4" else 0.0
    y = np.polynomial.Polynomial([1.0, -1.0])
    beta = (y + (0.5 - 1 / alpha) * y**2 + cubic * y**3).coef
    w = np.zeros(count)
    w[0] = beta[0] ** alpha
    for m in range(1, count):
        j = np.arange(1, min(m, len(beta) - 1) + 1)
        w[m] = np.sum((j * (alpha + 1) - m) * beta[j] * w[m - j]) / (m * beta[0])
    a2 = {
        "shifted2": 0.0,
        "compact3": 1 - alpha / 3 - 1 / (2 * alpha),
        "compact4": (3 * alpha - alpha**2 - 1) / (6 * alpha),
    }
    return w, a2[scheme]


def matrices(n, alpha, k_left=0.0, k_right=0.0, velocity=0.0, decay=0.0, scheme="compact4"):
    """The inner rows of P and L on (0, 1), for Dirichlet ends whose values continue outside."""
    w, a2 = generator_weights(alpha, n + 2, scheme)
    lag = np.subtract.outer(np.arange(n + 1), np.arange(n + 1)) + 1
    left = np.where(lag >= 0, w[np.maximum(lag, 0)], 0.0)
    left[:, 0] -= left.sum(axis=1)
    left *= n**alpha

    def shift(k):
        return np.eye(n + 1)[np.clip(np.arange(n + 1) + k, 0, n)]

    def by_row(coefficient):
        return np.broadcast_to(coefficient, (n + 1,))[:, None]

    p = shift(0) + a2 * (shift(1) - 2 * shift(0) + shift(-1))
    slope = (shift(1) - shift(-1)) / 2
    if scheme.startswith("compact"):
        slope += (a2 - 1 / 6) * (shift(2) - 2 * shift(1) + 2 * shift(-1) - shift(-2)) / 2
    operator = by_row(k_left) * left + by_row(k_right) * left[::-1, ::-1]
    operator -= n * slope * by_row(velocity).T + by_row(decay) * p
    return p[1:-1], operator[1:-1]


def crank_nicolson(p, operator, u, t_end, steps, source=None, ends=lambda t: (0.0, 0.0)):
    x, tau = np.linspace(0, 1, len(u)), t_end / steps
    implicit, explicit = p - tau / 2 * operator, p + tau / 2 * operator
    inverse = np.linalg.inv(implicit[:, 1:-1])
    u = np.array(u)
    u[[0, -1]] = ends(0.0)
    for step in range(steps):
        rhs = explicit @ u
        if source is not None:
            rhs += tau * p @ source(x, (step + 0.5) * tau)
        u[[0, -1]] = ends((step + 1) * tau)
        u[1:-1] = inverse @ (rhs - implicit[:, [0, -1]] @ u[[0, -1]])
    return u
