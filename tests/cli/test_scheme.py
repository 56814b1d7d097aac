"""`jaxfrac scheme`."""

import pytest

from tests.cli.helpers import refusal, run


@pytest.mark.quick
def test_a_named_scheme():
    code, out, _ = run("scheme", "shifted2", "--alpha", 1.25)
    assert code == 0
    assert "0.7, -0.4, -0.3" in out and "1 ≤ α ≤ 2" in out
    assert f"{1 - 1.25 / 3 - 1 / 2.5:.6g} · h^2 · D^(α+2) u" in out


def test_a_generator_by_order_and_shift():
    out = run("scheme", "--order", 3, "--alpha", 1.4).out
    assert "1.4145 ≤ α ≤ 2" in out and "unstable in the solver" in out
    out = run("scheme", "--order", 2, "--shift", 0).out
    assert "1.5, -2, 0.5" in out and "no α from 1 to 2" in out
    assert "2 at this α, 1 in general" in run("scheme", "--order", 1, "--shift", 0.75).out


def test_with_no_argument_it_lists_the_names():
    rows = [line.split()[:2] for line in run("scheme").out.splitlines()]
    assert ["compact4", "4"] in rows and ["wsgd_wide", "2"] in rows


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["compcat4"], "Did you mean 'compact4'"),
        (["hao4", "--order", 3], "not both"),
        (["--shift", 1], "--order"),
        (["--order", 99], "from 1 to 12"),
        (["shifted2", "--alpha", "nan"], "not finite"),
        (["shifted2", "--alpha", 0], "undefined"),
        (["shifted2", "--alpha", 1e300], "alpha = 1e+300"),
    ],
)
def test_refusals(arguments, words):
    assert words in refusal("scheme", *arguments)
