"""The forward model, against high-precision values and formulas that invert no transform."""

import csv
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

import jaxfrac as jf
from jaxfrac._tracer.linearised import linearised
from jaxfrac._tracer.models import MODELS
from jaxfrac._tracer.setup import SAMPLINGS, Setup
from tests.tracer.helpers import classical, in_numpy, params_of

T = np.linspace(0.5, 20, 40)  # most calls share this shape, and so their compiled programs
with Path(__file__).with_name("breakthrough.csv").open() as stream:
    ROWS = list(csv.DictReader(stream))


def slow_unless(fast, *values):
    return pytest.param(*values, marks=() if fast else pytest.mark.slow)


def read(row):
    options = {key: row[key] for key in ("model", "sampling", "release")}
    params = {key: float(text) for key, text in row.items() if text and key not in options}
    x, t, value = (params.pop(key) for key in ("x", "t", "value"))
    return x, np.append(t, np.linspace(0.2, 3, 39) * x / params["velocity"]), params, options, value


@pytest.mark.parametrize(
    ("row", "curve"),
    [
        slow_unless(
            curve is in_numpy or row["sampling"] + row["release"] == "open-linepulse", row, curve
        )
        for row in ROWS
        for curve in (in_numpy, jf.breakthrough)
    ],
)
def test_values_from_an_inversion_in_high_precision(row, curve):
    x, t, params, options, value = read(row)
    found = np.asarray(curve(x, t, params, **options))
    assert abs(found[0] - value) < 1e-9 * found.max()
    assert found[0] == pytest.approx(value, rel=1e-6)


@pytest.mark.parametrize("release", ["pulse", "step"])
@pytest.mark.parametrize("sampling", SAMPLINGS)
@given(peclet=st.floats(-2, 6), units=st.tuples(st.floats(-6, 6), st.floats(-6, 6)))
def test_any_peclet_number_in_any_units(sampling, release, peclet, units):
    x, travel = 10.0 ** np.array(units)
    velocity, dispersion = x / travel, x**2 / travel / 10**peclet
    t = travel * np.exp(np.linspace(-8, 8, 40) * min(10 ** (-peclet / 2), 1))
    exact = classical(x, t, velocity, dispersion, sampling, release)
    params = {"velocity": velocity, "dispersion": dispersion, "capacity": 0.0, "rate": 1 / travel}
    for curve in (jf.breakthrough, in_numpy):
        found = curve(x, t, params, model="exchange", sampling=sampling, release=release)
        assert abs(found - exact).max() < 1e-8 * exact.max()


def mixture(density, high, points):
    return integrate.quad(density, 0, high, points=points, limit=400, epsabs=1e-13)[0]


@pytest.mark.quick
@pytest.mark.parametrize(("x", "dispersion"), [(2.0, 1e-5), (2.0, 0.03), (-0.5, 1.0), (0.0, 40.0)])
def test_exchange_is_the_plume_of_its_time_in_motion(x, dispersion):
    """That time has Goldstein's distribution: an atom, and a Bessel function."""
    params = params_of("exchange", dispersion=dispersion)
    entry, rate = params["capacity"] * params["rate"], params["rate"]

    def plume(u):
        return classical(x, u, 0.5, dispersion, "open-line", "pulse")

    def exact(t):
        def density(u):
            z = 2 * np.sqrt(entry * rate * u * (t - u))
            stays = special.i1e(z) * np.exp(z - entry * u - rate * (t - u))
            return plume(u) * stays * np.sqrt(entry * rate * u / (t - u))

        marks = [u for u in (3.9, 4, 4.1) if u < t]
        return np.exp(-entry * t) * plume(t) + mixture(density, t, marks or None)

    expected = np.array([exact(t) for t in T[1::3]])
    found = jf.breakthrough(x, T, params, model="exchange")[1::3]
    np.testing.assert_allclose(found, expected, atol=1e-9 * expected.max())


@pytest.mark.parametrize(("x", "velocity"), [(2.0, 0.5), (-0.7, 0.5), (0.4, 0.0), (-2.0, -0.5)])
@pytest.mark.parametrize("release", ["pulse", "step"])
def test_caputo_of_order_one_half_is_a_plume_of_half_normal_age(x, velocity, release):
    def exact(t):
        def density(u):
            age = np.exp(-(u**2) / (4 * t)) / np.sqrt(np.pi * t)
            return age * classical(x, u, velocity, 0.3, "open-line", release)

        return mixture(density, 14 * np.sqrt(t), None)

    params = {"velocity": velocity, "dispersion": 0.3, "order": 0.5}
    for curve in (jf.breakthrough, in_numpy):
        found = curve(x, T, params, model="caputo", release=release)[::8]
        np.testing.assert_allclose(found, [exact(t) for t in T[::8]], atol=1e-10)


def test_a_tempered_plume_with_one_kind_of_jump_is_a_tilted_stable_one():
    x, (alpha, _, tempering, velocity, dispersion) = 2.0, params_of("tempered-stable").values()
    drift = velocity - dispersion * alpha * tempering ** (alpha - 1)
    scale = (dispersion * T * abs(np.cos(np.pi * alpha / 2))) ** (1 / alpha)
    tilt = np.exp(tempering * (x - drift * T) - dispersion * T * tempering**alpha)
    exact = tilt * stats.levy_stable.pdf(x, alpha, -1, drift * T, scale)
    found = jf.breakthrough(x, T, params_of("tempered-stable"), model="tempered-stable")
    np.testing.assert_allclose(found, exact, atol=1e-7)


@pytest.mark.parametrize("model", [name for name in MODELS if name != "caputo"])
def test_all_that_enters_leaves_and_a_step_sums_the_pulse(model):
    params, t = params_of(model), np.linspace(0, 12, 2001)
    for sampling in SAMPLINGS[1:]:
        pulse, step = (in_numpy(2, t, params, model, sampling, kind) for kind in ("pulse", "step"))
        assert 0.5 * integrate.simpson(pulse, x=t) == pytest.approx(step[-1], abs=1e-8)
        assert in_numpy(2, 1e22, params, model, sampling, "step") == pytest.approx(1, abs=1e-8)


@pytest.mark.parametrize("model", ["caputo", "exchange", "tempered-stable", "stable+exchange"])
def test_mass_on_the_open_line(model):
    params = params_of(model, dispersion=0.3)
    along = np.linspace(-12, 4, 161)
    lengths = np.exp(along + np.maximum(along, 0) ** 2 / 1.5)
    weights = np.gradient(along) * lengths * (1 + np.maximum(along, 0) / 0.75)
    sides = [in_numpy(side * lengths, 1.5, params, model) @ weights for side in (-1, 1)]
    mobile = (1 + 0.4 * np.exp(-1.4 * 0.6 * 1.5)) / 1.4 if "exchange" in model else 1.0
    assert sum(sides) == pytest.approx(mobile, abs=2e-3)


@pytest.mark.parametrize("sampling", SAMPLINGS)
@pytest.mark.parametrize(
    ("model", "inner"), [(name, inner) for name in MODELS for inner in MODELS[name].nested]
)
def test_each_model_reduces_to_those_nested_in_it(model, inner, sampling):
    x = np.array([[2.0], [0.0], [-0.3 if sampling == "open-line" else 0.3]])
    for release, more in [("pulse", {}), ("step", {"decay": 0.1, "duration": 2.2})]:
        outer = params_of(model, **MODELS[model].nested[inner], **more)
        found = in_numpy(x, T, outer, model, sampling, release)
        expected = in_numpy(x, T, params_of(inner, **more), inner, sampling, release)
        np.testing.assert_allclose(found, expected, atol=1e-8 * abs(expected).max())


def differences(curve, params, step=1e-4):
    return {
        name: (curve(params | {name: value + step}) - curve(params | {name: value - step}))
        / 2
        / step
        for name, value in params.items()
    }


def case(model, sampling, release):
    x = np.array([2, 2, 2, 2, 1, 0.2, -0.5, -1.0])
    params = params_of(model, dispersion=0.1, amplitude=2.0, released_at=0.1)
    params |= {"skew": -0.4} if "skew" in params and sampling == "open-line" else {}
    params |= {"duration": 1.5} if release == "step" else {}
    held = {"decay": 0.05} | ({"skew": params.pop("skew")} if params.get("skew") == -1 else {})
    return (
        x if sampling == "open-line" else abs(x),
        np.array([1, 3, 6, 20, 2, 1, 1, 3.0]),
        params,
        held,
    )


@pytest.mark.parametrize("sampling", SAMPLINGS)
@pytest.mark.parametrize("model", MODELS)
def test_the_slopes_of_a_search(model, sampling):
    for release in ("pulse", "step"):
        x, t, params, held = case(model, sampling, release)
        setup = Setup(model, sampling, release == "step")
        jacobian = linearised(setup, params | held, x, t, list(params))[1]
        slopes = differences(lambda p: linearised(setup, p | held, x, t, ())[0], params)  # noqa: B023
        for found, expected in zip(jacobian.T, slopes.values(), strict=True):
            np.testing.assert_allclose(found, expected, atol=2e-5 * abs(expected).max())


@pytest.mark.parametrize(
    ("model", "sampling", "release"),
    [
        slow_unless(model == "exchange", model, SAMPLINGS[i % 3], ("step", "pulse")[i % 2])
        for i, model in enumerate(MODELS)
    ]
    + [slow_unless(False, "tempered-stable", "open-line", "step")],
)
def test_gradients_in_every_number(model, sampling, release):
    x, t, params, held = case(model, sampling, release)
    params |= {"decay": held.pop("decay"), "x": 0.0, "t": 0.0}

    def total(params, curve=jf.breakthrough):
        rest = {name: value for name, value in params.items() if name not in ("x", "t")} | held
        options = {"model": model, "sampling": sampling, "release": release}
        return (curve(x + params["x"], t + params["t"], rest, **options) * np.arange(1.0, 9)).sum()

    value, gradient = jax.jit(jax.value_and_grad(total))(params)
    assert value == pytest.approx(total(params, in_numpy), rel=1e-9)
    assert gradient == pytest.approx(differences(lambda p: total(p, in_numpy), params), 1e-4, 1e-6)


@pytest.mark.slow
def test_second_derivatives_pass_through_the_root():
    def curve(alpha, evaluate=jf.breakthrough):
        return evaluate(2.0, 5.0, params_of("stable", alpha=alpha), model="stable", sampling="flux")

    around = [curve(1.6 + step, in_numpy) for step in (-1e-3, 0, 1e-3)]
    assert jax.hessian(curve)(1.6) == pytest.approx(np.diff(around, 2)[0] / 1e-6, rel=1e-3)


@pytest.mark.slow
def test_other_slopes_stay_right_at_a_rate_of_zero():
    def slopes(model, **more):
        curve = lambda p: jf.breakthrough(2.0, 6.0, p, model=model, sampling="flux")  # noqa: E731
        return jax.tree.map(float, jax.grad(curve)(params_of("power-law", **more)))

    tempered = slopes("tempered-power-law", rate=0.0)
    assert tempered.pop("rate") == np.inf
    assert tempered == pytest.approx(slopes("power-law"), rel=1e-8)


@pytest.mark.quick
def test_a_bad_traced_value_spoils_its_own_member_alone():
    def curve(capacity):
        return jf.breakthrough(
            2.0, 5.0, params_of("exchange", capacity=capacity), model="exchange", sampling="flux"
        )

    values, slopes = jax.vmap(jax.value_and_grad(curve))(jnp.array([0.4, -0.1]))
    assert values[0] == pytest.approx(in_numpy(2, 5, params_of("exchange"), "exchange", "flux"))
    assert np.isfinite(slopes[0]) and np.isnan([values[1], slopes[1]]).all()


def test_backgrounds_and_a_late_release():
    params = params_of("classical", alpha=2, skew=0.3, amplitude=3, released_at=2.0)
    found = jf.breakthrough(
        2, T, params | {"background": 1, "background_slope": 0.1}, model="classical"
    )
    exact = 1 + 0.1 * T + 3 * classical(2, T - 2, 0.5, 0.03, "open-line", "pulse")
    np.testing.assert_allclose(found, exact, rtol=1e-12)


@pytest.mark.slow
def test_a_long_record_is_taken_in_parts():
    t, params = np.linspace(1, 20, 5000).reshape(50, 100), params_of("exchange")
    found = jf.breakthrough(2, t, params, model="exchange")
    np.testing.assert_allclose(found, in_numpy(2, t, params, "exchange"), atol=1e-10)


@pytest.mark.filterwarnings("ignore:jaxfrac is running in float32")
def test_float32():
    params, options = params_of("exchange"), {"model": "exchange", "sampling": "flux"}
    exact = in_numpy(2, T, params, **options)
    with jax.enable_x64(False):
        direct = jf.breakthrough(2, T, params, **options)
        traced = jax.jit(lambda p: jf.breakthrough(2, T, p, **options))(params)
    assert direct.dtype == traced.dtype == np.float32
    np.testing.assert_allclose(direct, exact, rtol=1e-6, atol=1e-10)
    np.testing.assert_allclose(traced, exact, atol=1e-4 * exact.max())


@pytest.mark.quick
@pytest.mark.parametrize(
    ("params", "options", "message"),
    [
        ({}, {"model": "exchang"}, "Did you mean 'exchange'"),
        ({}, {"sampling": "effluent"}, "Choose from 'open-line', 'resident', 'flux'"),
        ({"order": 0.5}, {}, "'order', which the exchange model lacks"),
        ({"capasity": 1}, {}, "Did you mean 'capacity'"),
        ({"alpha": 1.5}, {}, "whose alpha is 2"),
        ({"capacity": -1}, {}, "is negative"),
        ({"decay": -1}, {}, "is negative"),
        ({"velocity": -1}, {"sampling": "flux"}, "below an inlet the flow"),
        ({"duration": 1}, {}, "does not go with a pulse"),
        ({"duration": 1}, {"release": "step", "duration": 2}, "Give it once"),
        ({}, {"model": "stable+exchange"}, "params lacks 'alpha'"),
        ({"alpha": 1.5, "skew": 0}, {"model": "stable+exchange"}, "whose skew is -1"),
        ({}, {"x": -1, "sampling": "resident"}, "above the inlet"),
        ({}, {"x": [1, 2]}, "broadcast"),
        ({}, {"t": np.array([1], "timedelta64[s]")}, "timedelta64"),
        ({}, {"t": np.ma.masked_greater(T, 3)}, "masked"),
        ({}, {"inflow": (T, T)}, "not a Series"),
        ({}, {"inflow": jf.Pulse(1, 1), "sampling": "open-line"}, "no inlet"),
        ({}, {"inflow": jf.Pulse(1, 1), "duration": 1}, "Give one"),
    ],
)
def test_refusals(params, options, message):
    with pytest.raises(ValueError, match=message):
        jf.breakthrough(
            **{"x": 2, "t": T, "params": params_of("exchange", **params), "model": "exchange"}
            | options
        )
