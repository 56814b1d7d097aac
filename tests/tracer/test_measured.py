"""Measured curves, against fits made independently with NumPy and SciPy."""

import numpy as np
import optax
import pytest

import jaxfrac as jf
from experiments.fit_leaching import fit_leaching


def columns(path):
    return np.loadtxt(path, delimiter=",", skiprows=1, unpack=True)


def assert_reaches(fit, ssr, **params):
    assert fit.converged
    assert fit.ssr == pytest.approx(ssr, rel=1e-3)
    assert {name: fit.params[name] for name in params} == pytest.approx(params, rel=1e-3)


def test_leaching_is_fractional(measured_data):
    x, t, c = columns(measured_data / "sand_column/leaching.csv")
    fit = jf.fit_tracer(x, t, c, release="step", background=1, fixed={"amplitude": -1})
    assert_reaches(fit, 0.09241, alpha=1.6668, skew=-0.525, velocity=0.24991, dispersion=0.03478)
    assert_reaches(fit.classical, 0.13911, velocity=0.25333, dispersion=0.03870)
    assert (fit.stderr["alpha"], fit.stderr["skew"]) == pytest.approx((0.0485, 0.127), rel=0.01)
    assert fit.autocorrelation == pytest.approx(0.94, abs=0.01)
    assert fit.verdict == "fractional"
    low, high = fit.intervals["alpha"]
    assert low < 1.54 < 1.75 < high  # what single depths give


def test_step_up_is_classical(measured_data):
    x, t, c = columns(measured_data / "sand_column/step_up.csv")
    fit = jf.fit_tracer(x, t, c, release="step", fixed={"amplitude": 1, "skew": 0})
    assert_reaches(fit, 0.08859, alpha=1.997, velocity=2.49954, dispersion=0.12992)
    assert_reaches(fit.classical, 0.08859, velocity=2.49954, dispersion=0.13001)
    assert fit.verdict == jf.fit_tracer(x, t, c, release="step").verdict == "classical"


def test_tritium_has_its_skew_on_the_bound(measured_data):
    t, c = columns(measured_data / "clay_loam/tritium.csv")
    fit = jf.fit_tracer(1, t, c, release="step", duration=3.102, fixed={"amplitude": 1})
    assert_reaches(fit, 0.003100, alpha=1.6516, skew=-1, velocity=0.99343, dispersion=0.07156)
    assert_reaches(fit.classical, 0.028737, velocity=1.05217, dispersion=0.04421)
    assert (fit.at_bound, fit.verdict) == (["skew"], "fractional")


@pytest.mark.parametrize("day", [49, 126, 202, 279, 370, 503])
def test_made1_snapshots_are_not_determined(measured_data, day):
    t, x, c = columns(measured_data / "made1_plume/snapshots.csv")
    fit = jf.fit_tracer(x[t == day], day, c[t == day])
    assert fit.verdict == "undetermined"
    assert "not determined" in fit.warnings[0]


@pytest.mark.parametrize("optimizer", [None, optax.lbfgs()], ids=["trust region", "lbfgs"])
def test_leaching_through_the_solver(measured_data, optimizer):
    fit = fit_leaching(measured_data / "sand_column/leaching.csv", optimizer)
    assert fit.converged
    assert fit.params["alpha"] == pytest.approx(1.667, abs=0.002)
    assert fit.stderr["alpha"] == pytest.approx(0.049, abs=0.0005)
    assert fit.ssr < 0.0935
