import pickle

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy import optimize

import jaxfrac as jf

T = np.linspace(0, 5e3, 60)
OBSERVED = 1e-6 * (3 * np.exp(-1e-3 * T) + 0.2 + 0.01 * np.random.default_rng(0).normal(size=60))
START = {"size": 1e-6, "rate": 5e-4, "level": 0}
OPTIMIZERS = {"trust region": None, "lbfgs": optax.lbfgs(), "adam": optax.adam(0.05)}
each_optimizer = pytest.mark.parametrize("optimizer", OPTIMIZERS.values(), ids=OPTIMIZERS)


def decay(params):
    return params["size"] * jnp.exp(-params["rate"] * T) + params["level"]


def by_scipy(**options):
    def model(t, size, rate, level):
        return 1e-6 * (size * np.exp(-1e-3 * rate * t) + level)

    units = np.array([1e-6, 1e-3, 1e-6])
    values, covariance = optimize.curve_fit(model, T, OBSERVED, [3, 1, 0.2], **options)
    return values * units, covariance * np.outer(units, units)


def warns(fit, words):
    return any(words in warning for warning in fit.warnings)


@pytest.mark.quick
@each_optimizer
def test_matches_scipy_in_awkward_units(optimizer):
    fit = jf.fit(decay, OBSERVED, START, optimizer=optimizer)
    values, covariance = by_scipy()
    assert list(fit.params) == list(START)
    np.testing.assert_allclose(list(fit.params.values()), values, rtol=1e-4)
    np.testing.assert_allclose(fit.covariance, covariance, rtol=1e-3)
    np.testing.assert_allclose(list(fit.stderr.values()), np.sqrt(np.diag(covariance)), rtol=1e-3)
    np.testing.assert_allclose(fit.residuals, OBSERVED - decay(fit.params), rtol=0, atol=1e-18)
    assert fit.ssr == pytest.approx(np.sum(fit.residuals**2), rel=1e-12, abs=0)
    assert (fit.converged, fit.at_bound, fit.warnings) == (True, [], [])


def test_given_sigma_leaves_the_errors_unscaled_but_not_the_intervals():
    sigma = np.linspace(1e-9, 3e-9, 60)
    fit = jf.fit(decay, OBSERVED, START, sigma=sigma)
    values, covariance = by_scipy(sigma=sigma, absolute_sigma=True)
    np.testing.assert_allclose(list(fit.params.values()), values, rtol=1e-6)
    np.testing.assert_allclose(fit.covariance, covariance, rtol=1e-4)
    assert warns(fit, "as large as sigma says")
    assert fit.intervals["rate"][0] < 1e-3 < fit.intervals["rate"][1]


@each_optimizer
def test_optimum_on_a_bound_from_a_start_on_a_bound(optimizer):
    def guarded(params):
        inside = (params["rate"] <= 8e-4) & (params["level"] >= 0)
        return jnp.where(inside, decay(params), np.nan)

    bounds = {"rate": (0, 8e-4), "level": (0, None)}
    fit = jf.fit(guarded, OBSERVED, START, bounds=bounds, optimizer=optimizer)
    linear = np.linalg.lstsq(np.column_stack([np.exp(-8e-4 * T), T**0]), OBSERVED)[0]
    assert (fit.converged, fit.at_bound, fit.params["rate"]) == (True, ["rate"], 8e-4)
    np.testing.assert_allclose([fit.params["size"], fit.params["level"]], linear, rtol=1e-4)
    assert fit.intervals["rate"][1] == 8e-4
    assert warns(fit, "rate = 0.0008 lies on its bound")


@pytest.mark.parametrize("optimizer", [None, optax.lbfgs(), optax.adam(2.0)], ids=OPTIMIZERS)
def test_nan_on_the_way_is_survived(optimizer):
    met = []

    def predict(params):
        jax.debug.callback(lambda k: met.append(float(k)), params["k"])
        return jnp.log(params["k"] - 0.9) + 0 * T

    fit = jf.fit(predict, np.full(60, np.log(0.01)), {"k": 5.0}, optimizer=optimizer)
    assert min(met) < 0.9
    assert fit.converged
    assert fit.params["k"] == pytest.approx(0.91, rel=1e-5)


def test_a_wall_of_nan_short_of_the_optimum_is_not_convergence():
    fit = jf.fit(lambda p: jnp.where(p["rate"] < 7e-4, decay(p), np.nan), OBSERVED, START)
    assert not fit.converged
    assert warns(fit, "did not converge")


@pytest.mark.parametrize("options", [{"max_steps": 1}, {"optimizer": optax.sgd(0.0)}])
def test_stopping_early_is_not_convergence(options):
    fit = jf.fit(decay, OBSERVED, START, **options)
    assert not fit.converged
    assert "NOT converged" in fit.summary()


@pytest.mark.parametrize("start", [1e-14, 0.0, -3.0, 1e12])
def test_start_of_the_wrong_magnitude(start):
    fit = jf.fit(lambda p: p["slope"] * T, 0.25 * T, {"slope": start})
    assert fit.params["slope"] == pytest.approx(0.25, rel=1e-9)
    assert (fit.converged, fit.warnings) == (True, [])


def test_residuals_against_zeros():
    fit = jf.fit(lambda p: jnp.exp(p["a"] * T / 5e3) - 1 + p["b"] - 0.1, 0 * T, {"a": 1, "b": 1})
    assert fit.converged
    assert fit.params == pytest.approx({"a": 0, "b": 0.1}, abs=1e-9)


def test_parameters_that_the_data_cannot_tell_apart():
    def predict(p):
        return decay({"size": p["a"] * p["b"], "rate": p["rate"], "level": p["level"]})

    fit = jf.fit(predict, OBSERVED, {"a": 1e-6, "b": 1, "idle": 2, "rate": 5e-4, "level": 0})
    assert [fit.stderr[name] for name in ("a", "b", "idle")] == [np.inf] * 3
    assert fit.stderr["rate"] == pytest.approx(np.sqrt(by_scipy()[1][1, 1]), rel=1e-4)
    assert warns(fit, "a, b and idle are not determined")
    assert fit.converged


def test_as_many_readings_as_parameters_leave_the_errors_unknown():
    fit = jf.fit(lambda p: p["a"] + p["b"] * np.arange(2.0), [1, 3], {"a": 0, "b": 1})
    assert fit.params == pytest.approx({"a": 1, "b": 2})
    assert fit.stderr == {"a": np.inf, "b": np.inf}


@pytest.mark.parametrize("optimizer", [None, optax.lbfgs()], ids=["trust region", "lbfgs"])
def test_arrays_as_parameters(optimizer):
    rng = np.random.default_rng(1)
    design, observed = rng.normal(size=(100, 41)), rng.normal(size=100)

    def predict(p):
        return design[:, 1:] @ p["field"].ravel() + design[:, 0] * p["offset"]

    fit = jf.fit(predict, observed, {"offset": 1, "field": np.ones((8, 5))}, optimizer=optimizer)
    expected = np.linalg.lstsq(design, observed)[0]
    np.testing.assert_allclose(fit.params["field"], expected[1:].reshape(8, 5), atol=2e-4)
    assert fit.stderr["field"].shape == fit.intervals["field"][0].shape == (8, 5)
    assert "field (40 values)" in fit.summary()


def test_a_model_with_only_reverse_derivatives():
    @jax.custom_vjp
    def exponential(x):
        return jnp.exp(x)

    exponential.defvjp(lambda x: (jnp.exp(x), jnp.exp(x)), lambda y, back: (y * back,))
    fit = jf.fit(lambda p: p["size"] * exponential(-p["rate"] * T) + p["level"], OBSERVED, START)
    np.testing.assert_allclose(list(fit.params.values()), by_scipy()[0], rtol=1e-6)


def test_fits_do_not_disturb_each_other():
    start, shift = dict(START), [0.0]

    def predict(params):
        return decay(params) + shift[0]

    first = jf.fit(predict, OBSERVED, start)
    shift[0] = 1e-7  # the same function object, with another meaning
    second = jf.fit(predict, OBSERVED, start)
    assert second.params["level"] == pytest.approx(first.params["level"] - 1e-7, rel=1e-6, abs=0)
    assert jf.fit(decay, OBSERVED, start).params == first.params
    assert start == START


@pytest.mark.parametrize("optimizer", [None, optax.lbfgs()], ids=["trust region", "lbfgs"])
def test_runs_in_double_precision_with_float64_off(optimizer):
    with jax.enable_x64(False):
        observed = 1e6 + 1e-3 * np.sqrt(T)
        start = {"a": 1e6, "b": 2e-3}
        fit = jf.fit(lambda p: p["a"] + p["b"] * np.sqrt(T), observed, start, optimizer=optimizer)
        assert jnp.ones(1).dtype == np.float32
    assert fit.params["b"] == pytest.approx(1e-3, rel=1e-5)


def test_single_precision_predictions_are_pointed_out():
    assert warns(jf.fit(lambda p: decay(p).astype(np.float32), OBSERVED, START), "single precision")


def test_prints_and_pickles(capsys):
    fit = jf.fit(lambda p: p["<k>"] * T, 2 * T + np.cos(T), {"<k>": 1}, progress=True)
    assert capsys.readouterr().out == ""
    assert str(fit) == fit.summary() == str(pickle.loads(pickle.dumps(fit)))
    assert "95 % interval" in fit.summary()
    assert "&lt;k&gt;" in fit._repr_html_()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"predict": lambda p: decay(p) * np.nan}, "predict is not finite at start"),
        (
            {"predict": lambda p: decay(p) + jnp.sqrt(p["level"])},
            "derivative of predict in .*level",
        ),
        ({"predict": lambda p: decay(p)[:, None]}, r"shape \(60, 1\)"),
        ({"predict": lambda p: np.exp(p["rate"] * T)}, "jax.numpy"),
        ({"predict": OBSERVED}, "not callable"),
        ({"observed": np.append(OBSERVED[1:], np.nan)}, r"observed\[59\] = nan"),
        ({"observed": np.ma.masked_greater(OBSERVED, 2e-6)}, "masked"),
        ({"observed": OBSERVED[:2]}, "fewer than the 3 parameters"),
        ({"start": {}}, "names no parameter"),
        ({"start": START | {"rate": np.inf}}, r"start\['rate'\] = inf"),
        ({"bounds": {"rat": (0, 1)}}, "Did you mean 'rate'"),
        ({"bounds": {"rate": (1, 2)}}, "outside its bounds"),
        ({"bounds": {"rate": (1, 0)}}, "leaves no room"),
        ({"bounds": {"rate": 1}}, "not a pair"),
        ({"sigma": 0}, "sigma = 0.0 is not positive"),
        ({"sigma": [1, 2]}, r"sigma has shape \(2,\)"),
        ({"optimizer": optax.adam}, "not an Optax optimiser"),
        ({"max_steps": 0}, "max_steps = 0"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(ValueError, match=message):
        jf.fit(**{"predict": decay, "observed": OBSERVED, "start": START} | change)


def plume(params):
    problem = jf.Problem(**params, domain=(-4.0, 4.0), initial=lambda x: jnp.exp(-4 * x**2))
    return jf.sample(problem, np.linspace(-2, 2, 21), 1.0, n=48, steps=12)


@pytest.mark.slow
def test_fit_through_the_solver_with_float64_off():
    truth = {"alpha": 1.6, "k_left": 0.3, "k_right": 0.0}
    observed = np.asarray(plume(truth))
    start, bounds = (
        {"alpha": 2, "k_left": 0.1, "k_right": 0.1},
        {"alpha": (1, 2), "k_right": (0, 1)},
    )
    with jax.enable_x64(False):
        fit = jf.fit(plume, observed, start, bounds=bounds)
    assert fit.params == pytest.approx(truth, abs=1e-8)
    assert (fit.converged, fit.at_bound) == (True, ["k_right"])


@pytest.mark.slow
def test_the_solver_names_what_is_wrong_with_a_start():
    with pytest.raises(ValueError, match=r"alpha = 2\.5"):
        jf.fit(plume, np.ones(21), {"alpha": 2.5, "k_left": 0.1})


@pytest.mark.slow
def test_a_model_that_its_grid_does_not_resolve_is_reported():
    x = np.linspace(0.4, 0.6, 9)

    def predict(params):
        problem = jf.Problem(alpha=2, **params, initial=jf.PointMass(0.5))
        return jf.sample(problem, x, 1.0, n=32, steps=8)

    result = jf.fit(predict, 30 * np.exp(-2500 * (x - 0.5) ** 2), {"k_left": 1e-4})
    assert any("At the optimum: The grid does not resolve" in text for text in result.warnings)


def test_a_second_fit_with_other_numbers_compiles_nothing_and_sees_them(caplog):
    t = np.linspace(0, 2, 20)

    def fitted(height, rate):
        def predict(params):
            return height * jnp.exp(-params["rate"] * t)

        return jf.fit(predict, height * np.exp(-rate * t), {"rate": 1.0}).params["rate"]

    assert fitted(2.0, 0.7) == pytest.approx(0.7)
    with jax.log_compiles():
        assert fitted(5.0, 1.6) == pytest.approx(1.6)
    assert "Compiling" not in caplog.text
