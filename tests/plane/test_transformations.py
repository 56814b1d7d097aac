"""Derivatives, batches, failures, warnings and `accuracy` on a plane."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfrac as jf

pytestmark = pytest.mark.slow


def test_reverse_mode_through_chosen_steps_in_a_batch_with_a_bad_member():
    def reading(p):
        alpha, k, width, place = p
        problem = jf.Problem2D(
            jf.Axis(alpha=alpha, k_left=0.1, velocity=0.3),
            jf.Axis(alpha=1.8, k_right=lambda x, y: k * x),  # One line has no transport.
            initial=jf.PointMass((0.4, place)),
            source=lambda x, y, t: jnp.where((x < 0.5) & (y < width), 1.0, 0.0),
        )
        return jf.sample(problem, (0.55, 0.45), 0.5, n=(10, 8), step_tolerance=1e-7)

    p = np.array([1.6, 0.2, 0.4, 0.53])
    batch = np.vstack([p, p * [2, 1, 1, 1], p + 1e-4 * np.eye(4), p - 1e-4 * np.eye(4)])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(reading)))(batch)
    np.testing.assert_allclose(slopes[0], (values[2:6] - values[6:]) / 2e-4, rtol=1e-4)
    assert np.isnan(values[1]) and np.isnan(slopes[1]).all()


def test_a_grid_that_is_too_coarse_warns_and_one_that_serves_does_not():
    def warnings(width):
        along, across = jf.Axis(alpha=1.7, k_left=0.01, k_right=0.01), jf.Axis(alpha=2.0)

        def initial(x, y):
            return jnp.exp(-(((x - 0.51) / width) ** 2) - ((y - 0.5) / 0.15) ** 2)

        solution = jf.solve(jf.Problem2D(along, across, initial=initial), 0.02, n=(48, 34))
        assert solution.ok
        return " ".join(solution.warnings)

    assert warnings(0.15) == ""
    assert "above 1 %" in warnings(0.006) and "initial data" in warnings(0.006)


def test_accuracy_is_met():
    axis = jf.Axis(alpha=2.0, k_left=1.0)
    problem = jf.Problem2D(
        axis, axis, source=lambda x, y, t: jnp.sin(np.pi * x) * jnp.sin(5 * np.pi * y)
    )
    solution = jf.solve_steady(problem, accuracy=1e-2)
    exact = np.outer(np.sin(np.pi * solution.x), np.sin(5 * np.pi * solution.y)) / (26 * np.pi**2)
    assert np.abs(solution.u - exact).max() / exact.max() < solution.grid_error < 1e-2
    assert jf.choose_grid(problem, None, accuracy=1e-2) == {"n": len(solution.x) - 1}
