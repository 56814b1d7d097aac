"""Theorem 1 of the paper, and the three propositions that follow from it."""

import jax
import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxfrac as jf
from jaxfrac._schemes import as_scheme, compact_coefficient
from tests.schemes.helpers import NAMES


def test_error_series_is_the_taylor_series_of_g():
    alpha, shift = 1.3, 0.8
    beta = np.asarray(jf.generator(alpha, 3, shift))

    def g(z):
        power = sum(b * mpmath.exp(-k * z) for k, b in enumerate(beta)) / z
        return power**alpha * mpmath.exp(shift * z)

    expected = [float(mpmath.re(a)) for a in mpmath.taylor(g, 0, 7, method="quad", radius=0.5)]
    np.testing.assert_allclose(
        jf.error_series(alpha, 8, jf.shifted(3, shift)), expected, atol=1e-12
    )


@given(st.floats(0.2, 3))
def test_proposition_1_the_shift_half_alpha_is_superconvergent(alpha):
    for scheme in (jf.shifted(1, alpha / 2), jf.shifted(1, lambda a: a / 2)):
        np.testing.assert_allclose(
            jf.error_series(alpha, 4, scheme), [1, 0, alpha / 24, 0], atol=1e-14
        )
        assert scheme.order(alpha) == 2
    assert scheme.order() == 2


@given(st.floats(1, 2), st.sampled_from([(1, 0), (1, -1), (2, 0), (0, 1)]))
def test_proposition_2_two_shifts_give_order_2(alpha, shifts):
    p, q = shifts
    scheme = jf.Scheme.mixture(
        [lambda a: (a - 2 * q) / (2 * (p - q)), lambda a: (2 * p - a) / (2 * (p - q))], shifts
    )
    a2 = -(alpha**2) / 8 + alpha * (p + q) / 4 + alpha / 24 - p * q / 2
    np.testing.assert_allclose(jf.error_series(alpha, 3, scheme), [1, 0, a2], atol=1e-14)
    assert scheme.order() == 2


@pytest.mark.parametrize("order", range(1, 7))
def test_proposition_3_a_shifted_lubich_formula_falls_to_order_1(order):
    lubich = jf.generator(1.5, order, 0)
    assert jf.Scheme.polynomial(lubich, shift=0).order() == order
    moved = jf.Scheme.polynomial(lubich, shift=1)
    assert moved.order() == 1
    np.testing.assert_allclose(jf.error_series(1.5, 2, moved), [1, 1 if order > 1 else 0.25])


@pytest.mark.parametrize("shift", [-1, 0, 0.3, 1, 2, 10])
def test_shifted_has_its_order(shift):
    assert [jf.shifted(p, shift).order() for p in range(1, 13)] == list(range(1, 13))


def test_an_order_lost_in_round_off_is_refused():
    with pytest.raises(ValueError, match="round-off hides its order"):
        jf.shifted(10, 100).order()


@pytest.mark.quick
def test_orders_of_the_built_in_schemes():
    assert [jf.Scheme.named(name).order() for name in NAMES] == [1, 2, 3, 4, 2, 2, 4]
    assert jf.Scheme.named("grunwald").order(2) == 2
    assert jf.Scheme.named("compact3").order(2) == 4


@pytest.mark.parametrize("name", ["compact3", "compact4", "hao4"])
def test_a_compact_scheme_keeps_the_a2_that_p_cancels(name):
    series = jax.jit(lambda a: jf.error_series(a, 3, name))
    for alpha in (1.0, 1.4, 2.0):
        a2 = compact_coefficient(alpha, as_scheme(name))
        np.testing.assert_allclose(series(alpha), [1, 0, a2], atol=1e-14)


def test_error_series_is_differentiable():
    slope = jax.jit(jax.grad(lambda a: jf.error_series(a, 3)[2]))(1.5)
    np.testing.assert_allclose(slope, -1 / 3 + 1 / (2 * 1.5**2))
