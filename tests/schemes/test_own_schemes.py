"""Schemes that users define."""

import dataclasses
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfrac as jf
from jaxfrac._schemes import compact_coefficient
from tests.schemes.helpers import average_matrix, left_matrix


def test_equal_schemes_compile_once():
    traces = []

    @jax.jit
    def first_weight(scheme):
        traces.append(scheme)
        return jf.weights(1.5, 1, scheme)

    for scheme in (jf.shifted(2), jf.shifted(2, 1.0), jf.Scheme.named("shifted2")):
        first_weight(scheme)
    assert len(traces) == 1
    assert jax.tree.leaves(jf.shifted(2)) == []
    assert jf.shifted(2) != jf.shifted(2, 0)
    assert jf.Scheme.mixture([0.5, 0.5], [1, 0]) == jf.Scheme.mixture(np.ones(2) / 2, (1, 0))
    assert pickle.loads(pickle.dumps(jf.shifted(3))) == jf.shifted(3)
    with pytest.raises(dataclasses.FrozenInstanceError):
        jf.shifted(2).name = "other"


def test_compact_true_takes_a2_from_the_error_series():
    mine = jf.Scheme.polynomial(lambda a: jf.generator(a, 2), compact=True)
    assert mine.order() == 3
    a2 = jax.jit(lambda a: compact_coefficient(a, mine))(1.4)
    np.testing.assert_allclose(a2, 1 - 1.4 / 3 - 1 / 2.8)


def test_shifts_may_come_in_any_order_and_vary_with_alpha():
    backwards = jf.Scheme.mixture([lambda a: 1 - a / 2, lambda a: a / 2], [0, 1])
    np.testing.assert_allclose(jf.weights(1.3, 9, backwards), jf.weights(1.3, 9, "wsgd"))
    centred = jf.Scheme.mixture(
        lambda a: [-a / 24, 1 + a / 12, -a / 24], lambda a: [a / 2 - 1, a / 2, a / 2 + 1]
    )
    assert centred.order() == 4


def test_a_scheme_of_ones_own_goes_into_the_solver():
    mine = jf.Scheme.mixture(
        lambda a: jnp.array([a**2 + 3 * a + 2, 8 - 2 * a**2, a**2 - 3 * a + 2]) / 12,
        shifts=[1, 0, -1],
        compact=True,
        name="mine",
    )
    problem = jf.Problem(alpha=1.6, k_left=1, k_right=0.2, source=lambda x, t: jnp.sin(x))
    solution = jf.solve_steady(problem, n=24, scheme=mine)
    left = left_matrix(1.6, 23, "hao4") * 24**1.6
    forcing = average_matrix((4 + 1.6 - 1.6**2) / 24, 25) @ np.sin(solution.x)
    expected = np.linalg.solve(left + 0.2 * left.T, -forcing[1:-1])
    assert solution.scheme == "mine"
    np.testing.assert_allclose(solution.u[1:-1], expected, atol=1e-12)


def test_a_function_that_cannot_be_traced_gets_the_remedy():
    scheme = jf.Scheme.mixture([1], [1], compact=lambda alpha: np.sqrt(alpha) / 12)
    with pytest.raises(ValueError, match=r"jax\.numpy"):
        jf.solve(jf.Problem(alpha=1.5, k_left=1), 1.0, scheme=scheme)


@pytest.mark.parametrize("shift", [0.75, lambda a: a / 2])
def test_the_solver_needs_a_whole_shift(shift):
    with pytest.raises(ValueError, match="between the nodes"):
        jf.solve(jf.Problem(alpha=1.5, k_left=1), 1.0, scheme=jf.shifted(1, shift))


def test_summary_and_notebook_view():
    text = jf.Scheme.named("grunwald").summary(2)
    assert "2 at this α, 1 in general" in text and "0.0833333 · h^2" in text
    page = jf.Scheme.mixture([1], [1], name="<b>\x1b")._repr_html_()
    assert "&lt;b&gt;" in page and "\x1b" not in page


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jf.Scheme.polynomial([1, -0.9]), "sum to 0.1.*not consistent"),
        (lambda: jf.Scheme.polynomial([2, -2]), "Σ k·β_k = -2"),
        (lambda: jf.Scheme.polynomial([1]), "2 to 17 entries"),
        (lambda: jf.Scheme.polynomial([]), "2 to 17 entries"),
        (lambda: jf.Scheme.polynomial(3), "Give a list"),
        (lambda: jf.Scheme.polynomial([1, "-1"]), r"coefficients\[1\] = '-1'"),
        (lambda: jf.Scheme.polynomial([1, np.nan]), "not finite"),
        (lambda: jf.Scheme.polynomial([1, -1], compact=np.inf), "compact = inf"),
        (lambda: jf.Scheme.polynomial([1, -1], shift=lambda a: [a, a]), "shift.*one number"),
        (lambda: jf.Scheme.mixture([0.5, 0.4], [1, 0]), "sum to 0.9"),
        (lambda: jf.Scheme.mixture([0.5, 0.5], [1]), "one coefficient for each shift"),
        (lambda: jf.Scheme.mixture([0.5, 0.5], [1, 0.5]), "differ by whole numbers"),
        (lambda: jf.Scheme.named("Compact4"), "Did you mean 'compact4'"),
        (lambda: jf.stable_range(3), "scheme = 3 is not known"),
        (lambda: jf.error_series(1.5, 33), "terms = 33"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
