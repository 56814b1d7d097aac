import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import binom, gamma

# Grids past every dense method, for constant and for varying coefficients. Both are prime.
FFT_N, ITERATIVE_N = 1031, 1103


def bump(x):
    return jnp.exp(-200 * (x - 0.45) ** 2)


def orders(errors):
    return np.log2(np.asarray(errors[:-1]) / np.asarray(errors[1:]))


def hump_derivative(x, order, power=4):
    """The left derivative of (x(1 − x))^power."""
    return sum(
        (-1) ** k * binom(power, k) * gamma(m + 1) / gamma(m + 1 - order) * x ** (m - order)
        for k, m in enumerate(range(power, 2 * power + 1))
    )


def finite_differences(function, point, inward=None, step=1e-4):
    """The Jacobian, to order 4: central, or one-sided where `inward` is ±1."""
    point = np.asarray(point, float)
    columns = []
    for unit, side in zip(np.eye(len(point)), inward or [0] * len(point), strict=True):
        offsets, weights = (
            (side * np.arange(5), side * np.array([-25, 48, -36, 16, -3]))
            if side
            else ((-2, -1, 1, 2), (1, -8, 8, -1))
        )
        values = [np.asarray(function(point + k * step * unit)) for k in offsets]
        columns.append(np.tensordot(weights, values, 1) / (12 * step))
    return np.stack(columns, axis=-1)


def assert_derivatives_match(function, cases, modes=(jax.jacfwd, jax.jacrev), step=1e-4):
    """Each mode against finite differences, to 1e-5 of each parameter's own derivative."""
    compiled = jax.jit(function)
    expected = [finite_differences(compiled, *case, step=step) for case in cases]
    for mode in modes:
        jacobian = jax.jit(mode(function))
        for (point, *_), reference in zip(cases, expected, strict=True):
            error = np.abs(jacobian(np.asarray(point, float)) - reference).max(axis=0)
            np.testing.assert_array_less(error, 1e-5 * np.abs(reference).max(axis=0) + 1e-9)
