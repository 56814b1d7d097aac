"""A traced function is shared between calls only if it computes the same, derivatives included."""

import logging

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jax import lax

import jaxfrac as jf
from jaxfrac._jax.tracing import TracedFunction

pytestmark = pytest.mark.quick

NUMBER = jax.ShapeDtypeStruct((), np.float64)
value = jax.jit(lambda traced, u: traced(u))
slope = jax.jit(jax.grad(value, 1))
curvature = jax.jit(jax.grad(slope, 1))


def traced(function):
    return TracedFunction.of(function, NUMBER)


FORMS = {
    "product": lambda c: lambda u: -c * u,
    "power": lambda c: lambda u: u**c,
    "where": lambda c: lambda u: jnp.where(u < c, c * u, 0),
    "constant": lambda c: lambda u: c,
    "cond": lambda c: lambda u: lax.cond(u < 1, lambda: c * u, lambda: u * u + 2 * c),
    "piecewise": lambda c: lambda u: jnp.piecewise(u, [u < 1], [lambda v: c * v, c]),
    "jit": lambda c: jax.jit(lambda u: c * jax.jit(lambda v: v + c)(u)),
    "rule of JAX": lambda c: lambda u: jax.nn.relu(u - c) + jax.nn.softplus(c * u) + jnp.sinc(u),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
@settings(max_examples=6)
@given(c=st.floats(0.1, 3), u=st.floats(0.1, 3))
def test_a_new_number_keeps_the_program(form, c, u):
    function, u = traced(form(c)), np.float64(u)
    assert function.program is traced(form(0.5)).program
    expected = jax.jvp(form(c), (u,), (1.0,)) if form is not FORMS["cond"] else None
    expected = expected or ((c * u, c) if u < 1 else (u * u + 2 * c, 2 * u))
    np.testing.assert_allclose([value(function, u), slope(function, u)], expected, rtol=1e-13)


@pytest.mark.parametrize(
    ("power", "u", "expected"), [(2.0, -3.0, -6), (2.0, 0.0, 0), (1.5, 0.0, 0)]
)
def test_a_power_has_a_finite_slope_where_the_logarithm_has_none(power, u, expected):
    function = traced(lambda u: u**power)
    zeros = jax.tree.map(np.zeros_like, function)  # What a custom rule gets for a constant.
    assert jax.jvp(value, (function, u), (zeros, 1.0))[1] == expected


def with_forward_rule(gain):
    same = jax.custom_jvp(lambda u: u)
    same.defjvp(lambda primals, tangents: (same(*primals), gain() * tangents[0]))
    return same


def with_rule_for_each_argument(gain):
    same = jax.custom_jvp(jnp.positive)
    same.defjvps(lambda tangent, *_: gain() * tangent)
    return same


def with_reverse_rule(gain):
    same = jax.custom_vjp(lambda u: u)
    same.defvjp(lambda u: (u, None), lambda _, back: (gain() * back,))
    return same


RULES = [with_forward_rule, with_rule_for_each_argument, with_reverse_rule]
PLACES = {
    "bare": lambda f: f,
    "jit": jax.jit,
    "scan": lambda f: lambda u: lax.scan(lambda u, _: (f(u), None), u, length=1)[0],
    "cond": lambda f: lambda u: lax.cond(u > 0, f, jnp.sin, u),
}


@pytest.mark.parametrize("place", PLACES.values(), ids=PLACES)
@pytest.mark.parametrize("rule", RULES)
def test_a_changed_rule_is_a_new_program_and_an_equal_one_is_not(rule, place):
    functions = [traced(place(rule(lambda g=g: np.full(3, g).mean()))) for g in (2.0, 5.0, 2.0)]
    assert [slope(function, 1.0) for function in functions] == [2, 5, 2]
    assert functions[0].program is functions[2].program


@pytest.mark.parametrize("rule", RULES)
def test_a_rule_is_read_anew_on_each_call(rule):
    state = {"gain": 7.0}
    same = rule(lambda: state["gain"])
    assert value(traced(same), 1.0) == 1
    state["gain"] = 8.0
    assert slope(traced(same), 1.0) == 8
    # The first trace looked like this one, but what its rule reads has changed since.
    assert slope(traced(rule(lambda: 7.0)), 1.0) == 7


def test_a_rule_that_differs_only_in_the_second_derivative():
    def square(gain):
        inner, outer = with_forward_rule(lambda: gain), jax.custom_jvp(lambda u: u * u)
        outer.defjvp(lambda p, t: (outer(*p), 2 * inner(*p) * t[0]))
        return traced(outer)

    assert [curvature(square(gain), 1.0) for gain in (1.0, 3.0)] == [2, 6]


def test_a_rule_that_fails_does_not_stop_the_value():
    assert value(traced(with_forward_rule(lambda: 1 / 0)), 4.0) == 4


def test_a_hundred_solves_with_new_numbers_compile_once(caplog):
    def mass(rate):
        problem = jf.Problem(
            alpha=1.5,
            k_left=0.1,
            reaction=lambda u, x, t: -rate * u,
            source=lambda x, t: rate * jnp.exp(-rate * t),
            left=jf.Flux(lambda t: jnp.where(t < 9, rate, 0.0)),
            right=jf.Flux(),
        )
        return jf.solve(problem, 0.5, n=8, steps=100).mass[0]

    rates = np.linspace(0.1, 1, 100)
    mass(2.0)
    with jax.log_compiles(), caplog.at_level(logging.WARNING):
        masses = [mass(float(rate)) for rate in rates]
    assert [message for message in caplog.messages if "Compiling" in message] == []
    # m′ = rate · (1 + exp(−rate · t) − m)
    np.testing.assert_allclose(masses, 1 + (rates / 2 - 1) * np.exp(-rates / 2), rtol=1e-3)


@pytest.mark.slow
def test_a_second_fit_uses_its_own_rule():
    def model(level):
        c = jnp.full(9, level)
        g = jax.custom_jvp(lambda y: c * y * y)
        g.defjvp(lambda p, t: (g(*p), 2 * c * p[0] * t[0]))

        def predict(params):
            problem = jf.Problem(alpha=1.5, k_left=1.0, source=lambda x, t: g(params["p"] * t))
            return jf.solve(problem, 0.1, n=8, steps=4).u[0]

        return predict

    for predict in map(model, (1.0, 4.0)):
        assert jf.fit(predict, predict({"p": 2.0}), {"p": 1.0}).params["p"] == pytest.approx(2)
