"""`jaxfrac solve` with chosen steps, an accuracy and memory; and settings that repeat a run."""

import sys
import tomllib

import numpy as np
import pytest
from scipy.linalg import expm

from jaxfrac._cli import solve_calls
from jaxfrac._solve.options import Options
from tests.cli.helpers import refusal, run
from tests.cli.test_solve import read_csv, solved, written

MODE = "alpha = 2\nk_left = 0.1\ninitial = 'sin(pi * x)'\nt_end = 1\n"


def mode(result):
    return np.exp(-0.1 * np.pi**2 * result["t"][:, None]) * np.sin(np.pi * result["x"])


@pytest.mark.slow
def test_a_column_with_a_store_keeps_its_inflow_and_repeats_without_the_table(tmp_path):
    (tmp_path / "inflow.csv").write_text("t,c\n0.1,2\n0.37,1\n0.6,0\n")
    text = """alpha = 1.7\nk_left = 0.1\nk_right = 0.1\nt_end = 1\nn = 32\nsave_at = [1, 0.5]
    left = { type = "Flux", kind = "caputo", inward = { file = "inflow.csv", kind = "step" } }
    right = { type = "Flux", kind = "caputo", inward = "0.2 < t < 0.33" }
    memory = { type = "Exchange", capacity = [0.5, 1], rate = [2, 0.1] }"""
    path, output = written(tmp_path, text), tmp_path / "u.csv"
    assert "input" in refusal("solve", path, "--output", tmp_path / "inflow.csv", "--overwrite")
    code, out, err = run("solve", path, "--output", output, "--plot", tmp_path / "u.png")
    assert code == 0, err
    about, (_, _, u) = read_csv(output)
    np.testing.assert_allclose(np.add(about["mass"], about["stored"]), [0.9, 0.8], rtol=1e-6)
    assert f"runge-kutta, {about['steps']} steps" in out and "stored" in out
    assert "steps" not in about["settings"] and about["settings"]["corrected"] is True

    (tmp_path / "inflow.csv").unlink()
    settings = output.read_text().partition("[settings]")[2].partition("t,x,u")[0]
    again = solved(tmp_path, settings.replace("# ", ""))  # and with no map
    np.testing.assert_allclose(again["u"].ravel(), u, rtol=0, atol=1e-12)
    assert again["steps"] == about["steps"] and again["warnings"].tolist() == about["warnings"]
    assert tomllib.loads(str(again["settings"])) == about["settings"]


@pytest.mark.slow
def test_an_accuracy_is_met_saved_and_repeated(tmp_path):
    flags = "--accuracy", "1e-6", "--estimate-error", "--plot", tmp_path / "u.png"
    result = solved(tmp_path, f"{MODE}accuracy = 0.1", *flags)
    peak = result["u"].max()
    assert np.abs(result["u"] - mode(result)).max() < 1e-6 * peak
    assert 0 < result["relative_error"] < 1e-6
    assert result["grid_error"] == pytest.approx(result["relative_error"] * peak, abs=0)
    again = solved(tmp_path, str(result["settings"]))
    np.testing.assert_array_equal(again["u"], result["u"])
    assert again["grid_error"] == result["grid_error"]


@pytest.mark.slow
def test_the_error_estimate_with_chosen_steps(tmp_path):
    result = solved(tmp_path, f"{MODE}n = 64\nstep_tolerance = 1e-10", "--estimate-error")
    error = np.abs(result["u"] - mode(result)).max()
    assert 7 * error < result["grid_error"] < 31 * error  # 2^p − 1, for p from 3 to 5


@pytest.mark.slow
def test_a_tempered_mode_on_a_ring_with_equal_steps(tmp_path):
    text = """alpha = 1.5\nk_left = 0.3\ntempering = 2\ndomain = [0, "2 * pi"]\ninitial = "cos(x)"
    left.type = "Periodic"\nright.type = "Periodic"\nt_end = 1\nn = 128\nsteps = 8
    integrator = "runge-kutta"\nmemory = { type = "Exchange", capacity = 1, rate = 1 }"""
    result = solved(tmp_path, text)
    symbol = 0.3 * ((2 + 1j) ** 1.5 - 2**1.5 - 1.5j * 2**0.5)
    factor = expm(np.array([[symbol - 1, 1], [1, -1]]))[0, 0]
    np.testing.assert_allclose(result["u"][0], (factor * np.exp(1j * result["x"])).real, atol=1e-5)
    np.testing.assert_array_equal(solved(tmp_path, str(result["settings"]))["u"], result["u"])


@pytest.mark.parametrize(
    ("line", "accuracy", "message"),
    [("n = 64", "1e-3", "n = 64 is given"), ("", "1e-20", "round-off"), ("", "2", "not in (0, 1)")],
)
def test_an_accuracy_that_cannot_be_asked_for(tmp_path, line, accuracy, message):
    assert message in refusal("solve", written(tmp_path, MODE + line), "--accuracy", accuracy)


def test_only_a_long_run_in_steps_gets_a_bar(monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    long = [Options(n=2**20), Options(n=1000, steps=10**5, integrator="runge-kutta")]
    short = [Options(), Options(n=1000, steps=10**5), Options(n=2**20, integrator="exponential")]
    assert [solve_calls._earns_bar(options) for options in long + short] == [1, 1, 0, 0, 0]
