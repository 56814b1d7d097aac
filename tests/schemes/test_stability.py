"""The stable range against eigenvalues, and the paper's stability estimate."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfrac as jf
from jaxfrac._schemes import as_scheme, compact_coefficient, is_stable
from tests.schemes.helpers import NAMES, average_matrix, left_matrix


def growth_rate(alpha, scheme, shift, size=200):
    """The largest eigenvalue of the two-sided matrix with equal coefficients."""
    left = left_matrix(alpha, size, scheme, shift)
    return np.linalg.eigvalsh(left + left.T).max()


@pytest.mark.quick
@pytest.mark.parametrize("name", NAMES)
def test_built_in_schemes_are_stable_throughout(name):
    assert jf.stable_range(name) == (1.0, 2.0)
    assert all(growth_rate(alpha, name, 1) < 1e-12 for alpha in (1, 1.01, 1.5, 2))


@pytest.mark.parametrize("shift", [0, 1])
@pytest.mark.parametrize("order", range(1, 7))
def test_stable_range_agrees_with_the_eigenvalues(order, shift):
    scheme = jf.shifted(order, shift)
    low, high = jf.stable_range(scheme) or (np.inf, np.inf)
    beside_edge = [low - 1e-3, low + 1e-3] if 1 < low < 2 else []
    for alpha in [*np.linspace(1, 2, 21), *beside_edge]:
        assert (growth_rate(alpha, scheme, shift) < 1e-12) == (low <= alpha <= high), alpha


@pytest.mark.parametrize("order", range(1, 5))
def test_stability_holds_for_unequal_coefficients(order):
    scheme = jf.shifted(order)
    for alpha in jf.stable_range(scheme):
        left = left_matrix(alpha, 100, scheme)
        for k_right in (0, 0.3):
            assert np.linalg.eigvals(left + k_right * left.T).real.max() < 1e-9


def test_the_edges_of_the_higher_orders():
    np.testing.assert_allclose(jf.stable_range(jf.shifted(3)), (1.41445, 2), atol=1e-5)
    np.testing.assert_allclose(jf.stable_range(jf.shifted(4)), (1.80863, 2), atol=1e-5)
    assert all(jf.stable_range(jf.shifted(order)) is None for order in range(5, 13))


def test_p_must_be_positive_definite():
    scheme = jf.Scheme.mixture([1], [1], compact=lambda a: a / 6)
    np.testing.assert_allclose(jf.stable_range(scheme), (1, 1.5), atol=1e-6)


def test_a_root_on_the_circle_must_be_simple():
    double = np.convolve([1, -1], [0.25, 0.5, 0.25])
    assert "blow up" in jf.Scheme.polynomial(double).summary()
    assert "blow up" not in jf.Scheme.polynomial([0.5, 0, -0.5]).summary()


def test_the_widest_of_several_intervals_is_the_range():
    scheme = jf.Scheme.mixture([1], [1], compact=lambda a: 0.26 - (a - 1.3) ** 2)
    np.testing.assert_allclose(jf.stable_range(scheme), (1.4, 2), atol=1e-6)
    assert [bool(is_stable(a, scheme)) for a in (1.1, 1.3, 1.5)] == [True, False, True]
    assert " and " in scheme.summary()


def test_first_use_inside_a_trace_with_jax_functions():
    scheme = jf.Scheme.polynomial(lambda alpha: jf.generator(alpha, 3))
    alphas = jnp.array([0.9, 1.41, 1.42, 2.0, 2.1, jnp.nan])
    verdicts = jax.jit(jax.vmap(lambda a: is_stable(a, scheme)))(alphas)
    assert verdicts.tolist() == [False, False, True, True, False, False]


def test_the_solver_refuses_an_unstable_scheme_unless_overridden():
    problem = jf.Problem(alpha=1.2, k_left=1, initial=lambda x: x * (1 - x))
    with pytest.raises(ValueError, match=r"1\.4145 ≤ α ≤ 2.*allow_unstable=True"):
        jf.solve(problem, 1.0, scheme=jf.shifted(3))
    blown = jf.solve(problem, 0.1, n=32, scheme=jf.shifted(1, 0), allow_unstable=True)
    assert abs(blown.u).max() > 10


def test_bounds_on_p():
    """Lemma 1: 1/12 ≤ a2 ≤ 1 − √6/3, so the eigenvalues of P lie in (1/5, 1]."""
    alphas = [*np.linspace(1, 2, 41), np.sqrt(1.5)]
    a2 = [float(compact_coefficient(alpha, as_scheme("compact3"))) for alpha in alphas]
    np.testing.assert_allclose([min(a2), max(a2)], [1 / 12, 1 - np.sqrt(6) / 3])
    eigenvalues = np.array([np.linalg.eigvalsh(average_matrix(value, 100)) for value in a2])
    assert eigenvalues.min() > 1 / 5 and eigenvalues.max() <= 1


@pytest.mark.parametrize(("name", "constant"), [("shifted2", 1), ("compact3", np.sqrt(5))])
def test_stability_estimate(name, constant):
    """‖v^m‖ ≤ c (‖v^0‖ + c τ Σ ‖S^l‖), with c = √5 for the compact scheme, at any step."""
    n, steps = 48, 12
    start, forcing = np.pad(np.random.default_rng(0).normal(size=(2, n - 1)), ((0, 0), (1, 1)))

    @jax.jit
    def history(alpha, tau, strength):
        problem = jf.Problem(
            alpha=alpha,
            k_left=1,
            k_right=0.3,
            initial=start,
            source=lambda x, t: strength * forcing,
        )
        times = tau * jnp.arange(1.0, steps + 1)
        options = {"n": n, "steps": steps, "scheme": name, "smoothing": False, "save_at": times}
        return jf.solve(problem, tau * steps, **options).u

    for alpha in (1.0, 1.2, 1.6, 2.0):
        a2 = float(compact_coefficient(alpha, as_scheme(name)))
        source_norm = np.linalg.norm(average_matrix(a2, n - 1) @ forcing[1:-1])
        for tau in (1e-5, 1e-2, 1.0, 1e3, 1e6):
            for strength in (0.0, 1 / tau):
                pushed = constant * tau * np.arange(1, steps + 1) * strength * source_norm
                norms = np.linalg.norm(history(alpha, tau, strength), axis=1)
                assert (norms <= constant * (np.linalg.norm(start) + pushed) * (1 + 1e-9)).all()
