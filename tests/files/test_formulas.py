"""Formulas mean what they mean on paper, and nothing else can be said in them."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from jaxfrac._files.formulas import FUNCTIONS, parse_formula

X = np.linspace(0.1, 0.9, 5)


def at(text, x=X):
    formula = parse_formula(text, "xt", {"alpha": 1.5})
    return formula(jnp.asarray(x), 2.0) if callable(formula) else formula


@pytest.mark.quick
@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x^2", X**2),
        ("x**2 + t", X**2 + 2),
        ("-x^2", -(X**2)),
        ("1 + 2*x^3", 1 + 2 * X**3),
        ("2^3^2", 512),
        ("2^-x", 2**-X),
        ("t^-2", 0.25),
        ("(x - 1)^3", (X - 1) ** 3),
        ("1/2", 0.5),
        ("8/x/2 - 1 - t", 4 / X - 3),
        (".5e1 + 2.", 7),
        ("x^(2 − α) · π", X**0.5 * np.pi),
        ("e^-x²", np.exp(-(X**2))),
        ("gamma(2.2) * x^2.8 / 6", math.gamma(2.2) * X**2.8 / 6),
        ("3 * (0.2 < x <= 0.6)", [0, 3, 3, 0, 0]),
        ("where(x > 0.6, 1, min(x, 0.2))", [0.1, 0.2, 0.2, 1, 1]),
        ("max(x,\n\t0.6) + mod(t, 1.5)", np.maximum(X, 0.6) + 0.5),
        ("sqrt(-x) < 1", np.nan),
        ("+".join(["x"] * 900), 900 * X),
        ("(" * 30 + "x" + ")" * 30, X),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_values(text, expected):
    np.testing.assert_allclose(at(text), expected, rtol=1e-13)


def test_each_function_of_one_argument_is_the_usual_one():
    usual = vars(special) | vars(np) | {"ln": np.log}
    for name in (name for name, (count, _) in FUNCTIONS.items() if count == 1):
        np.testing.assert_allclose(at(f"{name}(x)"), usual[name](X), rtol=1e-13, err_msg=name)


def test_a_formula_without_variables_is_a_number():
    assert parse_formula("2 * pi", "x") == 2 * math.pi


def test_a_formula_can_be_compiled_and_differentiated():
    slope = jax.jit(jax.grad(parse_formula("u * (1 - u) * (t > 1)", "uxt")))
    assert slope(0.25, 0.0, 2.0) == 0.5


@pytest.mark.quick
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("2x", r"'x' follows '2'.*with \*"),
        ("x(1 - x)", r"'\(' follows 'x'"),
        ("0,5 * x", "decimals with a point"),
        ("(x", "brackets"),
        ("x)", "brackets"),
        ("x +", "ends too soon"),
        ("u", "'u' is not known.*'x', 't'"),
        ("sine(x)", "Did you mean 'sin'"),
        ("np.exp(x)", "function = 'np' is not known"),
        ("exp x", r"Write exp\(a\)"),
        ("max(x)", r"Write max\(a, b\)"),
        ("__import__('os')", "not known"),
        ("x.real", "'.' cannot stand here"),
        ("x[0]", "cannot stand here"),
        ("x == 1", "cannot stand here"),
        ("1/0", "comes to inf"),
        ("(-8)^0.5", "comes to nan"),
        ("1e999", "too large"),
        ("9^9^9^9", "exponent"),
        ("x^1001", "exponent"),
        ("(" * 31 + "x" + ")" * 31, "nested"),
        ("-" * 1000 + "x", "nested"),
        ("x^" * 500 + "x", "nested"),
        ("x+" * 1000 + "x", "longer than 2,000"),
    ],
    ids=lambda value: value[:30],
)
def test_refusals_name_the_cause(text, message):
    with pytest.raises(ValueError, match=message):
        at(text)


PIECES = [*"+-*/^(),.<> \n'[_é²", "**", "<=", "x", "t", "e", "9", "0", "1e308", "exp(", "where("]


@settings(max_examples=400)
@given(st.one_of(st.text(max_size=30), st.lists(st.sampled_from(PIECES), max_size=12).map("".join)))
def test_any_text_gives_numbers_or_one_line(text):
    try:
        values = at(text)
    except ValueError as error:
        assert str(error).endswith(".") and "\n" not in str(error)
    else:
        assert np.asarray(values).dtype == np.float64


def _grown(terms):
    joined = st.tuples(terms, st.sampled_from("+-*/"), terms).map(" ".join)
    return joined | st.builds(str.format, st.sampled_from(["({})", "-{}", "cos({})**2"]), terms)


@settings(max_examples=100)
@given(st.recursive(st.sampled_from(["x", "t", "1.5", "x**3", "2.0**-x"]), _grown, max_leaves=10))
def test_precedence_is_pythons(text):
    try:
        with np.errstate(all="raise"):
            expected = eval(text, {"x": X, "t": np.float64(2), "cos": np.cos})
    except ArithmeticError:
        return
    np.testing.assert_allclose(at(text.replace("**", "^")), expected, rtol=1e-9, atol=1e-12)
