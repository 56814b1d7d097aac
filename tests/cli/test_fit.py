"""`jaxfrac fit`, from the file to the report."""

import json

import numpy as np
import pytest
from scipy.stats import levy_stable

from tests.cli.helpers import refusal, run

TRUTH = {"alpha": 1.7, "skew": -0.8, "velocity": 0.5, "dispersion": 2.0, "amplitude": 3000.0}


@pytest.fixture(scope="module")
def river(tmp_path_factory):
    """A pulse 1,400 m downstream, from SciPy's stable law, under awkward column names."""
    t = np.linspace(1900, 5000, 60)
    scale = (2.0 * t * abs(np.cos(np.pi * 1.7 / 2))) ** (1 / 1.7)
    c = 3000 * levy_stable.pdf((1400 - 0.5 * t) / scale, 1.7, -0.8) / scale
    c += np.random.default_rng(1).normal(0, 0.005, t.size)
    path = tmp_path_factory.mktemp("river") / "river.csv"
    rows = "".join(f"{time},{value},0.005\n" for time, value in zip(t, c, strict=True))
    path.write_text(f"time [/b],dye $\\x{{$ \x1b[0m,sd\n-60,0,1\n{rows}5100,NA,1\n")
    return path


def report(*arguments):
    code, out, err = run("fit", *arguments, "--json")
    assert code == 0, err
    return json.loads(out, parse_constant=pytest.fail)


@pytest.mark.quick
def test_a_file_and_a_distance_are_enough(river):
    result = report(river, "--distance", 1400)
    assert result["params"] == pytest.approx(TRUTH, rel=0.02)
    assert result["format_version"] == 1
    assert (result["converged"], result["at_bound"], result["verdict"]) == (True, [], "fractional")
    assert result["stderr"].keys() == result["intervals"].keys() == TRUTH.keys()
    assert result["classical"]["params"]["alpha"] == 2
    assert result["classical"]["ssr"] > 10 * result["ssr"]
    assert result["warnings"] == []
    assert result["data"]["rows_left_out"] == {"with a missing value": 1, "before the release": 1}


def test_the_report_and_the_plot_show_names_as_plain_text(river, tmp_path):
    plot = tmp_path / "fit.png"
    code, out, _ = run("fit", river, "--distance", 1400, "--plot", plot)
    assert code == 0 and plot.read_bytes().startswith(b"\x89PNG")
    assert (
        "60 rows used (lines 3 to 62), 2 left out" in out
        and "1 with a missing value (line 63)" in out
    )
    assert "'time [/b]'" in out and "dye $\\x{$" in out and "\x1b" not in out
    assert "--overwrite" in refusal("fit", river, "--distance", 1400, "--plot", plot)


def test_flags_reach_the_fit(river):
    flags = "--distance 1400 --time 1 --value 2 --sigma sd --fix skew=-0.8 --background fit"
    result = report(river, *flags.split())
    assert (result["params"]["skew"], result["stderr"]["skew"]) == (-0.8, 0)
    assert abs(result["params"]["background"]) < 0.005
    assert 30 < result["ssr"] < 90  # χ² with 56 degrees of freedom
    assert result["data"]["rows_used"] == 61
    logarithmic = report(river, "--distance", 1400, "--weighting", "log")
    assert logarithmic["ssr"] > 10 * report(river, "--distance", 1400)["ssr"]


@pytest.mark.parametrize("baseline", [0, 0.015])
def test_a_low_baseline_is_noticed(tmp_path, baseline):
    t, path = np.linspace(5, 60, 60), tmp_path / "pulse.csv"
    c = np.exp(-((t - 25) ** 2) / t) * 5 / np.sqrt(t) + baseline
    c += 0.001 * np.random.default_rng(0).normal(size=t.size)
    np.savetxt(path, np.c_[t, c], delimiter=",")
    warnings = " ".join(report(path, "--distance", 100)["warnings"])
    assert ("--background fit" in warnings) == (baseline > 0)


def test_a_step_on_a_baseline_gets_the_flags_that_it_needs(tmp_path):
    path = tmp_path / "step.csv"
    path.write_text("".join(f"{t},{300 + 50 * np.tanh((t - 20) / 4)}\n" for t in range(1, 41)))
    assert "add --release step --background fit" in report(path, "--distance", 1)["warnings"][-1]


@pytest.mark.quick
@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        (b"", "", "is empty"),
        (np.random.default_rng(0).bytes(5000), "", "binary"),
        (b"time\n1\n2\n3\n", "", "No row has two numbers"),
        (b"t,c\n1,1\n2,2\n", "--value dye", "--value 'dye' is not a column"),
        (b"".join(b"%d,0\n" % t for t in range(1, 20)), "", "zero"),
        (b"1,0\n2,1\n3,0.5\n", "", "too few"),
        (b"1,2\n", "--fix alpha", "NAME=VALUE"),
        (b"1,2\n", "--fix alpah=2", "Did you mean 'alpha'"),
        (b"1,2\n", "--fix alpha=2 --fix alpha=1.5", "two values"),
        (b"1,2\n", "--background high", "Give a number, or fit"),
        (b"1,2\n", "--release slug", "'pulse', 'step'"),
        (b"1,2\n", "--duration nan", "--duration = nan"),
        (None, "", "No such file"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_gets_one_line(tmp_path, content, flags, message):
    if content is not None:
        (tmp_path / "data.csv").write_bytes(content)
    assert message in refusal("fit", tmp_path / "data.csv", "--distance", 1, *flags.split())


def test_a_file_past_the_size_limit_is_refused(tmp_path):
    with (tmp_path / "large.csv").open("wb") as stream:
        stream.truncate(51 * 10**6)
    assert "limit of 50 MB" in refusal("fit", tmp_path / "large.csv", "--distance", 1)


@pytest.mark.parametrize(
    ("name", "flags", "ssr", "classical_ssr", "verdict"),
    [
        (
            "sand_column/leaching.csv",
            "--release step --background 1 --fix amplitude=-1",
            0.09241,
            0.13911,
            "fractional",
        ),
        (
            "sand_column/step_up.csv",
            "--release step --fix amplitude=1 --fix skew=0",
            0.08859,
            0.08859,
            "classical",
        ),
        (
            "clay_loam/tritium.csv",
            "--distance 1 --duration 3.102 --fix amplitude=1",
            0.0031,
            0.028737,
            "fractional",
        ),
    ],
)
def test_measured_curves_reach_their_reference_fits(
    measured_data, name, flags, ssr, classical_ssr, verdict
):
    result = report(measured_data / name, *flags.split())
    assert [result["ssr"], result["classical"]["ssr"]] == pytest.approx([ssr, classical_ssr], 1e-3)
    assert result["verdict"] == verdict


def test_a_measured_snapshot_does_not_determine_the_parameters(measured_data):
    result = report(measured_data / "made1_plume/snapshots.csv", "--elapsed", 202)
    assert (result["data"]["rows_used"], result["verdict"]) == (39, "undetermined")
