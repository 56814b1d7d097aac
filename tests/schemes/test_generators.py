"""Generators against the tables of Nasir and Nafa, and against an independent construction."""

from fractions import Fraction

import jax
import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxfrac as jf

# The paper's first table.
LUBICH = {
    1: "1 -1",
    2: "3/2 -2 1/2",
    3: "11/6 -3 3/2 -1/3",
    4: "25/12 -4 3 -4/3 1/4",
    5: "137/60 -5 5 -10/3 5/4 -1/5",
    6: "49/20 -6 15/2 -20/3 15/4 -6/5 1/6",
}
# Its second: for each order, β_0 … β_p as polynomials in r/α, from the constant term up.
BETA = {
    1: [
        "1",
        "-1",
    ],
    2: [
        "3/2 -1",
        "-2 2",
        "1/2 -1",
    ],
    3: [
        "11/6 -2 1/2",
        "-3 5 -3/2",
        "3/2 -4 3/2",
        "-1/3 1 -1/2",
    ],
    4: [
        "25/12 -35/12 5/4 -1/6",
        "-4 26/3 -9/2 2/3",
        "3 -19/2 6 -1",
        "-4/3 14/3 -7/2 2/3",
        "1/4 -11/12 3/4 -1/6",
    ],
    5: [
        "137/60 -15/4 17/8 -1/2 1/24",
        "-5 77/6 -71/8 7/3 -5/24",
        "5 -107/6 59/4 -13/3 5/12",
        "-10/3 13 -49/4 4 -5/12",
        "5/4 -61/12 41/8 -11/6 5/24",
        "-1/5 5/6 -7/8 1/3 -1/24",
    ],
    6: [
        "49/20 -203/45 49/16 -35/36 7/48 -1/120",
        "-6 87/5 -29/2 31/6 -5/6 1/20",
        "15/2 -117/4 461/16 -137/12 95/48 -1/8",
        "-20/3 254/9 -31 121/9 -5/2 1/6",
        "15/4 -33/2 307/16 -107/12 85/48 -1/8",
        "-6/5 27/5 -13/2 19/6 -2/3 1/20",
        "1/6 -137/180 15/16 -17/36 5/48 -1/120",
    ],
}


def numbers(text):
    return [float(Fraction(word)) for word in text.split()]


@pytest.mark.quick
@pytest.mark.parametrize("order", LUBICH)
def test_shift_zero_is_lubich(order):
    for alpha in (-0.5, 0, 0.3, 1.5):
        np.testing.assert_allclose(
            jf.generator(alpha, order, 0), numbers(LUBICH[order]), atol=1e-14
        )


@pytest.mark.quick
def test_all_27_printed_coefficients():
    assert sum(map(len, BETA.values())) == 27
    for order, rows in BETA.items():
        # More ratios than any of these polynomials has coefficients.
        for alpha, shift in [(1, 1), (1.1, 1), (1.5, 1), (2, 1), (1.3, 2), (0.7, -1), (1.9, 0.35)]:
            printed = [np.polyval(numbers(row)[::-1], shift / alpha) for row in rows]
            np.testing.assert_allclose(jf.generator(alpha, order, shift), printed, atol=1e-12)


@given(st.integers(1, 12), st.floats(1, 2), st.floats(-2, 3))
def test_generator_solves_the_order_conditions(order, alpha, shift):
    """β(e^−z) e^(rz/α) = z + O(z^(p+1)) is a Vandermonde system."""
    with mpmath.workdps(50):
        rates = [mpmath.mpf(shift) / alpha - k for k in range(order + 1)]
        system = mpmath.matrix([[rate**m for rate in rates] for m in range(order + 1)])
        solution = mpmath.lu_solve(system, [int(m == 1) for m in range(order + 1)])
    expected = np.array(solution.tolist(), float)[:, 0]
    np.testing.assert_allclose(
        jf.generator(alpha, order, shift), expected, atol=1e-12 * abs(expected).max()
    )


def test_generator_is_differentiable_in_alpha_and_shift():
    by_alpha, by_shift = jax.jit(jax.jacfwd(lambda a, r: jf.generator(a, 2, r), (0, 1)))(2.0, 1.0)
    np.testing.assert_allclose(by_alpha, [0.25, -0.5, 0.25])
    np.testing.assert_allclose(by_shift, [-0.5, 1, -0.5])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jf.generator(1.5, 0), "order = 0.*from 1 to 12"),
        (lambda: jf.generator(1.5, 13), "order = 13.*from 1 to 12"),
        (lambda: jf.generator(1.5, 2.5), "order = 2.5"),
        (lambda: jf.generator(np.nan, 2), "alpha = nan"),
        (lambda: jf.generator(0, 2), "alpha = 0.0.*shift=0"),
        (lambda: jf.generator([1.2, 1.5], 2), "vmap"),
        (lambda: jf.shifted(10**9), "order"),
        (lambda: jf.shifted(2, np.inf), "shift = inf"),
        (lambda: jf.shifted(2, "1"), "shift = '1'"),
        (lambda: jf.shifted(2, 1e9), "shift = 1e.09 is too far"),
        (lambda: jax.jit(lambda r: jf.shifted(2, r))(1.0), "shift is traced"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
