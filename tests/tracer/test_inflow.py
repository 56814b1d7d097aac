"""A measured inflow, against sums of steps and direct quadrature."""

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxfrac as jf
from tests.tracer.helpers import classical, in_numpy, noisy, params_of

T = np.linspace(0.5, 30, 60)


def convolution(x, t, dispersion, inflow):
    """Of the closed form with the inflow, by Gauss rules between its kinks."""
    nodes, weights = np.polynomial.legendre.leggauss(12)
    result = []
    for now in t:
        lags = x / 0.5 * np.exp(np.linspace(-12, 12, 200) * min(np.sqrt(dispersion / x), 1))
        edges = np.unique(np.clip(np.append(inflow.times, now - lags), *inflow.times[[0, -1]]))
        half = np.diff(edges)[:, None] / 2
        u = edges[:-1, None] + half * (1 + nodes[None, :])
        kernel = 0.5 * classical(x, now - u, 0.5, dispersion, "flux", "pulse")
        result.append(np.sum(half * weights * kernel * np.interp(u, inflow.times, inflow.values)))
    return np.array(result)


@settings(max_examples=10)
@given(st.floats(-2, 6), st.integers(0, 99))
def test_a_ragged_inflow_at_any_peclet_number(peclet, seed):
    rng, dispersion = np.random.default_rng(seed), 10.0**-peclet
    inflow = jf.Series(np.sort(rng.uniform(-2, 15, 40)), rng.uniform(0, 1, 40))
    params, exact = (
        params_of("classical", dispersion=dispersion),
        convolution(2, T, dispersion, inflow),
    )
    found = jf.breakthrough(2, T, params, model="classical", inflow=inflow)
    np.testing.assert_allclose(found, exact, atol=1e-5)
    searched = in_numpy(2, T, params, "classical", "flux", inflow=inflow)
    np.testing.assert_allclose(searched, found, atol=1e-7)


@pytest.mark.parametrize(("count", "error"), [(5, 1e-10), (200, 1e-5)])
def test_a_series_of_steps_at_two_stations(count, error):
    rng, x = np.random.default_rng(0), np.array([[2.0], [0.7]])
    inflow = jf.Series(np.sort(rng.uniform(0, 12, count)), rng.uniform(0, 1, count), "step")
    jumps = zip(inflow.times, np.diff(inflow.values, prepend=0), strict=True)
    exact = sum(size * classical(x, T - at, 0.5, 0.03, "resident", "step") for at, size in jumps)
    params = params_of("classical")
    found = jf.breakthrough(x, T, params, model="classical", sampling="resident", inflow=inflow)
    np.testing.assert_allclose(found, exact, atol=error)


@pytest.mark.parametrize("inflow", [jf.Pulse(3, 2, 1), jf.Series([1, 3], [3, 3])])
def test_a_box_is_a_step_with_a_duration(inflow):
    params = params_of("power-law")
    found = in_numpy(2, T, params, "power-law", "flux", inflow=inflow)
    expected = 3 * in_numpy(2, T - 1, params | {"duration": 2}, "power-law", "flux", "step")
    np.testing.assert_allclose(found, expected, atol=1e-10)


@pytest.mark.slow
def test_gradients_in_the_inflow_and_the_parameters():
    def total(numbers):
        inflow = jf.Series(numbers[:3], numbers[3:6])
        params = params_of("exchange", velocity=numbers[6], capacity=numbers[7])
        return (jf.breakthrough(numbers[8], T, params, model="exchange", inflow=inflow) * T).sum()

    at = np.array([0.5, 2, 5, 0.3, 1, 0.2, 0.5, 0.4, 2])
    expected = [(total(at + step) - total(at - step)) / 2e-4 for step in 1e-4 * np.eye(9)]
    np.testing.assert_allclose(jax.grad(total)(at), expected, rtol=1e-5)


@pytest.mark.parametrize("distance", [0.3, 12.0])
def test_a_reach_is_fitted_from_its_upstream_curve(distance):
    """Below a station, the curve is that of the whole way from the release."""
    truth, t = params_of("exchange"), np.linspace(0, 70, 280)
    upstream, downstream = (in_numpy(x, t, truth, "exchange", "flux") for x in (4, 4 + distance))
    fit = jf.fit_tracer(
        distance, 1e3 + t, 0.9 * downstream, model="exchange", inflow=jf.Series(1e3 + t, upstream)
    )
    assert fit.params == pytest.approx(
        truth | {"amplitude": 0.9}, rel=0.25 if distance < 1 else 0.02
    )
    assert fit.ssr < 1e-7 * np.sum(downstream**2)
    assert fit.settings["sampling"] == "flux"
    assert fit.quantities(mass=3.6)["discharge"].value == pytest.approx(2, rel=1e-3)


def test_an_inflow_that_starts_too_late_is_refused():
    for inflow in (jf.Series([40, 50], [1, 1]), jf.Series([0, 35, 40], [0, 0, 1]), jf.Pulse(0, 1)):
        with pytest.raises(ValueError, match="starts after the last reading"):
            jf.fit_tracer(2, T, noisy(T), inflow=inflow)
