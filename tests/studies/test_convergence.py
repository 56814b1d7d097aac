"""Convergence studies: their numbers, their diagnoses and their exports."""

import csv
import dataclasses
import io

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import gamma

import jaxfrac as jf
from jaxfrac._studies.diagnosis import low_order_warning, observed_orders, round_off_floor


def heat(k_left):
    return jf.Problem(alpha=2, k_left=k_left, initial=lambda x: jnp.sin(np.pi * x))


def decayed(x, t, k_left):
    return np.exp(-k_left * np.pi**2 * t) * np.sin(np.pi * x)


@pytest.fixture(scope="module")
def table():
    scheme = jf.Scheme.mixture(lambda a: [a / 2, 1 - a / 2], [1, 0], name="=my_$cheme<b>")
    return jf.convergence(
        heat, 0.1, n=[10, 30], scheme=scheme, exact=decayed,
        parameters={"k_left": [0.5, 1, 0]}, smoothing=False,
    )  # fmt: skip


@pytest.mark.quick
def test_errors_are_those_of_the_discrete_mode(table):
    """At α = 2 a sine is an eigenvector, so Crank–Nicolson's error is known in closed form."""
    k, n = np.array([[0.5], [1]]), np.array([10, 30])
    half_step = 0.05 / n * k * (2 * n * np.sin(np.pi / (2 * n))) ** 2
    expected = abs(((1 - half_step) / (1 + half_step)) ** n - np.exp(-0.1 * k * np.pi**2))
    np.testing.assert_allclose(table.errors[:2], expected, rtol=1e-8)
    np.testing.assert_allclose(table.orders[:2, 1], 2, atol=0.01)
    assert table.steps.tolist() == [10, 30] and np.isnan(table.orders[:, 0]).all()


@pytest.mark.quick
def test_a_failed_member_is_named_and_spoils_no_other(table):
    assert np.isnan(table.errors[2]).all() and "failed" in str(table)
    (warning,) = table.warnings
    assert warning.startswith("k_left = 0: The solve failed at n = 10")


@pytest.mark.quick
def test_exports_keep_names_as_text(table, tmp_path):
    rows = list(csv.DictReader(io.StringIO(table.to_csv())))
    assert [float(row["error"]) for row in rows[:4]] == table.errors[:2].ravel().tolist()
    assert [rows[1][key] for key in ("k_left", "n", "format_version")] == ["0.5", "30", "1"]
    assert rows[0]["order"] == rows[5]["error"] == "" and rows[0]["scheme"].startswith("'=")
    latex = table.to_latex(tmp_path / "orders.tex")
    assert (tmp_path / "orders.tex").read_text(encoding="utf-8") == latex
    assert r"k\_left = 0.5" in latex and r"=my\_\$cheme\textless{}b" in latex
    assert {line.count("&") for line in latex.splitlines() if line[0].isdigit()} == {7}
    assert "<b>=my_$cheme&lt;b&gt;" in table._repr_html_()
    figure = table.plot()
    figure.savefig(io.BytesIO(), format="png")
    np.testing.assert_array_equal(figure.axes[0].lines[1].get_ydata(), table.errors[1])


@pytest.mark.slow
def test_without_an_exact_solution_and_with_the_default_scheme():
    table = jf.convergence(heat(1.0), 0.1, n=(8, 16), norm="rms")
    assert (table.scheme, table.expected_order, table.steps.tolist()) == ("compact4", 4, [8, 32])
    assert table.errors.shape == (2,) and abs(table.orders[1] - 4) < 0.15
    assert table.warnings == [] and "twice as fine" in table.summary()


def test_too_few_steps_are_blamed():
    table = jf.convergence(
        heat(1.0), 0.1, n=(8, 16), steps=lambda n: n, scheme="hao4", exact=decayed,
        parameters={"k_left": 2},
    )  # fmt: skip
    (warning,) = table.warnings
    assert "below the scheme's 4" in warning and "time step" in warning and "n^2" in warning


def test_a_singular_end_is_blamed_and_round_off_is_flagged():
    def exact(x, alpha):
        return (x ** (alpha - 1) - x**alpha) / gamma(alpha + 1)

    problem = jf.Problem(alpha=1.5, k_left=1, source=lambda x, t: 1)
    table = jf.convergence(
        problem,
        n=(32, 64),
        scheme="shifted2",
        exact=exact,
        chunk_size=1,
        parameters={"alpha": [1.5, 2]},
    )
    assert table.steps is None and abs(table.orders[0, 1] - 0.5) < 0.05
    assert table.at_floor.tolist() == [[False, False], [True, True]]
    singular, floor = table.warnings
    assert singular.startswith("alpha = 1.5") and "left end" in singular and "round-off" in floor


def test_the_floor_is_where_the_error_leaves_the_slope():
    n, errors = 2 ** np.arange(5, 10), np.array([1e-9, 6e-11, 4e-12, 3e-12, 9e-12])
    floor = round_off_floor(
        errors, observed_orders(errors, n), 4, np.full(5, 1e-16), np.full(5, 1e-10)
    )
    assert floor.tolist() == [False, False, False, True, True]


def test_a_steady_low_order_is_not_the_floor():
    n = 2 ** np.arange(5, 9)
    errors, limits = 1e-10 / n, (np.full(4, 1e-16), np.full(4, 1e-10))
    assert not round_off_floor(errors, observed_orders(errors, n), 4, *limits).any()


def test_a_flat_error_that_reaches_the_ends_is_blamed_on_them():
    """Two-sided diffusion of a constant source has its largest error away from the ends."""
    n = np.array([32, 64])
    profiles = [np.sin(np.arange(m + 1) * np.pi / m).clip(0) ** 0.05 / m for m in n]
    hints = {"has_exact": False, "change_with_half_step": lambda n: 0.0}
    warning = low_order_warning(n, np.array([np.nan, 1]), np.zeros(2, bool), 2, profiles, **hints)
    assert "both ends" in warning and "Give corrected=True" in warning


@pytest.mark.parametrize(
    ("hints", "cause"),
    [
        ({"is_corrected": True}, "The corrections remove"),
        ({"is_periodic": True}, "jump or kink"),
        ({"change_with_half_step": lambda n: 1.0, "order_in_time": 4}, "as n^1, or faster"),
        ({"change_with_half_step": lambda n: 1.0, "has_power_law": True}, "singular at t = 0"),
    ],
)
def test_the_remedy_suits_the_study(hints, cause):
    n, hints = np.array([32, 64]), {"change_with_half_step": lambda n: 0.0} | hints
    profiles, orders = [np.ones(m + 1) / m for m in n], np.array([np.nan, 1])
    floor = np.zeros(2, bool)
    assert cause in low_order_warning(n, orders, floor, 4, profiles, has_exact=False, **hints)


@pytest.mark.parametrize(
    ("errors", "cause"),
    [
        ([1, 10, 1e3], "unstable"),
        ([1, 1, 1], "`exact` probably does not solve"),
        ([1, 0.5, 0.17], "too coarse"),
        ([1, 0.5, 0.25], "jump or kink"),
    ],
)
def test_other_causes(errors, cause):
    n = np.array([16, 32, 64])
    profiles = [e * np.sin(np.linspace(0, np.pi, m + 1)) for e, m in zip(errors, n, strict=True)]
    orders, floor = observed_orders(np.array(errors), n), np.zeros(3, bool)
    hints = {"has_exact": True, "change_with_half_step": lambda n: 0.0}
    assert cause in low_order_warning(n, orders, floor, 2, profiles, **hints)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"n": 64}, "n = 64 is not a series"),
        ({"n": (64, 32)}, "rising"),
        ({"steps": [10, 20]}, "function of n"),
        ({"steps": 0}, "steps = 0"),
        ({"t_end": None, "steps": 5}, "Give t_end"),
        ({"t_end": -1}, "t_end = -1"),
        ({"norm": "l2"}, "norm = 'l2'"),
        ({"save_at": [0.5]}, "save_at"),
        ({"accuracy": 1e-3}, "accuracy is not allowed"),
        ({"step_tolerance": 1e-3}, "step_tolerance is not allowed"),
        ({"problem": 3}, "not a Problem"),
        ({"problem": heat}, "keys of `parameters`"),
        ({"parameters": {"alpah": [1.5]}}, "Did you mean 'alpha'"),
        ({"parameters": {"alpha": [1.5, 2.5]}}, "alpha = 2.5"),
        ({"parameters": {"alpha": [1.5, 2], "decay": [1, 2, 3]}}, "one length"),
        ({"parameters": {"alpha": []}}, "one length"),
        ({"parameters": {"alpha": [2, 1.2]}, "scheme": jf.shifted(3)}, "unstable at alpha = 1.2"),
        ({"exact": lambda x, time: x}, r"exact takes \(x, time\)"),
        ({"exact": lambda x: x[1:]}, "one value for each x"),
        ({"exact": lambda x: x * np.nan}, "not finite"),
        (
            {
                "problem": lambda k: dataclasses.replace(heat(1), decay=gamma(k)),
                "parameters": {"k": [1]},
            },
            "jax.scipy",
        ),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(ValueError, match=message):
        jf.convergence(**{"problem": heat(1), "t_end": 1, "scheme": "shifted2", **changes})


def test_refuses_to_be_traced():
    with pytest.raises(ValueError, match="under jit"):
        jax.jit(lambda: jf.convergence(heat(1), 1.0))()
