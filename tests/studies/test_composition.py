"""Studies of problems with memory, tempering, periodic ends and corrections."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.linalg import expm
from scipy.special import erfcx, gamma

import jaxfrac as jf

pytestmark = pytest.mark.slow


def ring(**changes):
    ends = {"left": jf.Periodic(), "right": jf.Periodic()}
    return jf.Problem(k_left=0.5, domain=(0, 2 * np.pi), initial=jnp.cos, **ends, **changes)


def test_runge_kutta_keeps_pace_on_a_tempered_ring_with_a_store():
    def exact(x, t, tempering):
        symbol = 0.5 * ((tempering + 1j) ** 1.5 - tempering**1.5 - 1.5j * tempering**0.5)
        return (expm(t * np.array([[symbol - 1, 1], [2, -2]]))[0, 0] * np.exp(1j * x)).real

    table = jf.convergence(
        ring(alpha=1.5, memory=jf.Exchange(0.5, 2.0)), 1.0, n=(128, 256), exact=exact,
        integrator="runge-kutta", parameters={"tempering": [0.5, 2.0]},
    )  # fmt: skip
    assert (table.scheme, table.steps.tolist(), table.warnings) == ("compact4", [128, 256], [])
    np.testing.assert_allclose(table.orders[:, 1], 4, atol=0.2)


def test_corrections_are_measured_only_when_asked_for():
    problem = jf.Problem(alpha=1.5, k_left=1, source=lambda x, t: 1)
    study = {"n": (32, 64), "exact": lambda x: (x**0.5 - x**1.5) / gamma(2.5)}
    printed = jf.convergence(problem, **study)
    assert abs(printed.orders[1] - 0.5) < 0.05 and "Give corrected=True" in printed.warnings[0]
    corrected = jf.convergence(problem, corrected=True, **study)
    assert (corrected.errors < 1e-3 * printed.errors).all()
    assert "Give corrected=True" not in str(corrected)


def test_a_sweep_picks_steps_for_each_memory_and_fails_a_bad_one_alone():
    def relaxed(order):
        return jf.solve(ring(alpha=2, memory=jf.Caputo(order)), 1.0, n=32)

    solutions = jf.sweep(relaxed, [0.5, 1.5, 1.0])
    assert solutions.ok.tolist() == [True, False, True]
    np.testing.assert_allclose(solutions.u[::2, 0, 0], [erfcx(0.5), np.exp(-0.5)], atol=1e-4)


def test_a_sweep_refuses_an_accuracy():
    with pytest.raises(ValueError, match="choose_grid"):
        jf.sweep(lambda alpha: jf.solve(ring(alpha=alpha), 1.0, accuracy=1e-3).u, [1.5])
