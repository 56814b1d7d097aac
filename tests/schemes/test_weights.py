"""Weights, their partial sums and their symbol."""

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import binom

import jaxfrac as jf
from jaxfrac._schemes import as_scheme, compact_coefficient, flux_kernel
from jaxfrac._schemes.fourier import symbol
from tests.schemes.helpers import NAMES


def grunwald(alpha, count):
    k = np.arange(count)
    return (-1.0) ** k * binom(alpha, k)


def by_factors(alpha, beta, count):
    """β^α = β_0^α Π (1 − z/root)^α, a product of binomial series."""
    series = np.array([beta[0] ** alpha])
    for inverse_root in np.roots(beta):
        series = np.convolve(series, grunwald(alpha, count) * inverse_root ** np.arange(count))
    return series[:count].real


@pytest.mark.quick
@pytest.mark.parametrize("alpha", [-1.5, -0.3, 0, 0.5, 1, 1.5, 2, 3.7])
def test_grunwald_weights_are_binomial(alpha):
    np.testing.assert_allclose(
        jf.weights(alpha, 60, "grunwald"), grunwald(alpha, 60), rtol=1e-12, atol=1e-16
    )


@given(st.sampled_from([(2, 1), (3, 1), (2, 0), (6, 0), (3, 0.4)]), st.floats(1.3, 2))
def test_weights_are_the_series_of_the_generator(kind, alpha):
    expected = by_factors(alpha, np.asarray(jf.generator(alpha, *kind)), 60)
    np.testing.assert_allclose(jf.weights(alpha, 60, jf.shifted(*kind)), expected, atol=1e-11)


def test_mixtures_have_their_published_weights():
    a, g = 1.3, grunwald(1.3, 60)
    mixtures = {
        "wsgd": [a / 2, (2 - a) / 2],
        "wsgd_wide": [(a + 2) / 4, 0, (2 - a) / 4],
        "hao4": [(a * a + 3 * a + 2) / 12, (4 - a * a) / 6, (a * a - 3 * a + 2) / 12],
    }
    for name, shares in mixtures.items():
        np.testing.assert_allclose(jf.weights(a, 60, name), np.convolve(shares, g)[:60], rtol=1e-12)
    np.testing.assert_allclose(jf.weights(a, 1, "hao4"), mixtures["hao4"][:1])


@pytest.mark.parametrize("name", NAMES)
def test_alpha_two_is_the_second_difference(name):
    np.testing.assert_allclose(jf.weights(2, 60, name), np.pad([1, -2, 1], (0, 57)), atol=1e-15)


@pytest.mark.parametrize("scheme", [*NAMES, jf.shifted(3), jf.shifted(6, 0)], ids=repr)
def test_corollary_1(scheme):
    """W(1) = 0, and the weights sum to 0 as fast as the derivative of a constant decays."""
    assert symbol(as_scheme(scheme)._recipe.at(1.5), np.zeros(1)) == 0
    sums = np.cumsum(jf.weights(1.5, 10_000, scheme))
    np.testing.assert_allclose(sums[-1], 10_000**-1.5 / float(mpmath.gamma(-0.5)), rtol=1e-3)


@given(st.floats(1, 2))
def test_sign_properties(alpha):
    g = np.asarray(jf.weights(alpha, 60, "grunwald"))
    assert g[0] == 1 and g[1] == -alpha and (g[2:] >= 0).all()
    assert (np.cumsum(g)[1:] <= 1e-15).all()
    w = np.asarray(jf.weights(alpha, 60))
    assert w[0] > 0 and w[1] <= 1e-15 and w[0] + w[2] >= -1e-15 and (w[3:] >= -1e-15).all()
    assert (np.cumsum(w)[2:] <= 1e-15).all()


def test_far_weights_and_sums_keep_their_relative_accuracy():
    alpha, k = mpmath.mpf(1.25), 2**20 - 1
    q0, q1 = 1.5 - 1 / alpha, 1 / alpha - 0.5
    for computed, power in [(jf.weights, alpha), (flux_kernel, alpha - 2)]:
        with mpmath.workdps(30):
            terms = (
                mpmath.binomial(alpha, j)
                * (q1 / q0) ** j
                * (-1) ** (k - j)
                * mpmath.binomial(power, k - j)
                for j in range(80)
            )
            expected = float(q0**alpha * sum(terms))
        np.testing.assert_allclose(computed(1.25, k + 1, jf.shifted(2))[k], expected, rtol=1e-11)


def test_symbol_is_the_sum_of_the_series():
    theta = np.linspace(0, np.pi, 101)
    # The phase of this q passes π, where the principal power is the wrong branch.
    winding = np.convolve([1, -1], np.poly([0.7] * 5) / 0.3**5)
    for scheme in ("compact4", "hao4", jf.shifted(4), jf.Scheme.polynomial(winding)):
        w = np.asarray(jf.weights(1.9, 10_000, scheme))
        expected = np.exp(-1j * np.outer(theta[10::10], np.arange(10_000) - 1)) @ w
        values = symbol(as_scheme(scheme)._recipe.at(1.9), theta)
        np.testing.assert_allclose(values[10::10], expected, rtol=1e-6)


@pytest.mark.parametrize("name", ["compact4", "hao4"])
def test_derivatives_at_the_ends_of_the_range(name):
    scheme = as_scheme(name)

    def pieces(alpha):
        return jnp.hstack([flux_kernel(alpha, 30, scheme), compact_coefficient(alpha, scheme)])

    orders = jax.jit(lambda a: (pieces(a), jax.jacrev(pieces)(a), jax.hessian(pieces)(a)))
    for alpha in (1.0, 2.0):
        here, above, below = (np.array(orders(alpha + step)) for step in (0, 1e-6, -1e-6))
        np.testing.assert_allclose(here[1:], (above - below)[:2] / 2e-6, rtol=1e-6, atol=1e-8)


def test_float32():
    slope = jax.jit(jax.grad(lambda a: (flux_kernel(a, 30, as_scheme("compact4")) ** 2).sum()))
    expected = [slope(1.0), slope(2.0)]
    with jax.enable_x64(False):
        assert jf.weights(1.5, 30).dtype == np.float32
        np.testing.assert_allclose([slope(1.0), slope(2.0)], expected, rtol=1e-4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jf.weights(1.5, 0), "count = 0"),
        (lambda: jf.weights(1.5, 10**12), "count"),
        (lambda: jf.weights(1.5, 5, "shifed2"), "Did you mean 'shifted2'"),
        (lambda: jf.weights(0.5, 5), "alpha = 0.5.*β_0 = -0.5"),
        (lambda: jf.weights(0, 5), "alpha = 0.0.*undefined"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
