"""`derivative` against the exact derivatives of powers, and against direct sums."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import gamma

import jaxfrac as jf
from tests.schemes.helpers import left_matrix


def error(n, power, alpha, zeros=0, **options):
    x = np.pad(np.linspace(0, 1, n + 1), (zeros, 0))
    exact = gamma(power + 1) / gamma(power + 1 - alpha) * x ** (power - alpha)
    return abs(jf.derivative(x**power, alpha, 1 / n, **options) - exact).max()


def observed_order(alpha, scheme):
    # Leading zeros change nothing, and let both grids share one compilation.
    coarse, fine = (error(n, 11, alpha, 160 - n, scheme=scheme) for n in (80, 160))
    return np.log2(coarse / fine)


@pytest.mark.quick
@pytest.mark.parametrize("n", [100, 101])
def test_cube_at_every_node(n):
    assert error(n, 3, 1.5) < 5e-3
    assert error(n, 3, 1.5, scheme="shifted2") < 5e-3


@pytest.mark.parametrize("order", range(1, 7))
def test_observed_order_is_that_of_the_error_series(order):
    scheme = jf.shifted(order, 0)
    predicted = np.flatnonzero(abs(np.asarray(jf.error_series(1.5, 8, scheme))) > 1e-9)[1]
    assert predicted == order
    assert abs(observed_order(1.5, scheme) - predicted) < 0.15


@pytest.mark.parametrize(
    ("scheme", "alpha", "order"),
    [
        ("grunwald", 1.5, 1),
        ("wsgd_wide", 1.5, 2),
        ("compact3", 1.5, 3),
        ("compact4", 1.5, 4),
        (jf.shifted(3), 1.5, 3),
        (jf.shifted(3, -1), 1.5, 3),
        (jf.shifted(5, 0.3), 1.5, 5),
        (jf.shifted(1, lambda a: a / 2), 1.5, 2),
        *((jf.shifted(3, 0), alpha, 3) for alpha in (-2.5, -0.5, 0.4, 1, 2, 3.2)),
    ],
    ids=repr,
)
def test_order_holds_on_the_nodes_up_to_both_ends(scheme, alpha, order):
    assert abs(observed_order(alpha, scheme) - order) < 0.15


@given(st.floats(1, 2), st.integers(0, 2**32))
def test_matches_the_direct_sum(alpha, seed):
    u = np.random.default_rng(seed).normal(size=81)
    plain = left_matrix(alpha, 81, jf.shifted(2, 0), shift=0)
    np.testing.assert_allclose(jf.derivative(u, alpha, 1), plain @ u, atol=1e-12)
    np.testing.assert_allclose(jf.derivative(u, alpha, 1, "right"), plain.T @ u, atol=1e-12)
    moved = jf.derivative(u, alpha, 1, scheme="shifted2")
    np.testing.assert_allclose(
        moved[:-1], (left_matrix(alpha, 81, "shifted2") @ u)[:-1], atol=1e-12
    )


@given(st.floats(-2, 2), st.floats(-2, 2))
def test_orders_add(first, second):
    u = np.sin(np.linspace(0, 3, 81))
    twice = jf.derivative(jf.derivative(u, first, 0.1), second, 0.1)
    np.testing.assert_allclose(twice, jf.derivative(u, first + second, 0.1), rtol=1e-8, atol=1e-8)


def test_any_axis_and_integer_input():
    u = np.random.default_rng(1).integers(9, size=(2, 81, 3))
    result = jf.derivative(u.tolist(), 1.5, 1, "right", axis=-2)
    np.testing.assert_allclose(
        result[1, :, 2], jf.derivative(u[1, :, 2], 1.5, 1, "right"), atol=1e-12
    )
    np.testing.assert_allclose(jf.derivative(u[0, :, 0], 0, 1), u[0, :, 0], atol=1e-13)


def test_says_when_round_off_swamps_the_result():
    with pytest.warns(UserWarning, match="Round-off"):
        assert error(160, 11, 9.5) > gamma(12) / gamma(2.5)


def test_gradients_and_bad_traced_values():
    u = np.linspace(0, 1, 21) ** 4
    scheme = jf.shifted(2, lambda a: 1 / a)
    both = jax.jit(
        jax.value_and_grad(lambda p: jf.derivative(p[2] * u, p[0], p[1], scheme=scheme).sum())
    )
    point = np.array([1.5, 0.05, 2.0])
    differences = [(both(point + d)[0] - both(point - d)[0]) / 2e-7 for d in 1e-7 * np.eye(3)]
    np.testing.assert_allclose(both(point)[1], differences, rtol=1e-6)
    for bad in ([2.0, -0.05, 1], [0.9, 0.05, 1], [np.nan, 0.05, 1]):
        value, gradient = both(np.array(bad))
        assert np.isnan(value) and np.isnan(gradient).all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"h": 0}, "h = 0.0 is not positive"),
        ({"u": [0, np.nan, 1]}, r"u\[1\] = nan"),
        ({"u": [1.0]}, "at least 2 values"),
        ({"u": 1.0}, "at least 2 values"),
        ({"side": "Left"}, "Did you mean 'left'"),
        ({"axis": 1}, "axis = 1"),
        ({"scheme": jf.shifted(7, 0)}, "blow up"),
        ({"scheme": "shifted2", "alpha": 0.9}, "alpha = 0.9.*blow up"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(ValueError, match=message):
        jf.derivative(**{"u": np.ones(5), "alpha": 1.5, "h": 0.1, **changes})
