"""Every matrix product asks for full precision: an accelerator's default is lower."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfrac as jf
from jaxfrac._jax.compiling import entry_point

MATRIX = np.arange(9.0).reshape(3, 3)


def imprecise(function, argument=1.5):
    lines = jax.jit(function).lower(argument).as_text().splitlines()
    products = [line for line in lines if "dot_general" in line or "hlo.convolution" in line]
    return [line.strip() for line in products if "HIGHEST" not in line]


@jax.custom_jvp
def forward(v):
    return MATRIX @ jnp.sin(v)


forward.defjvp(lambda p, t: (forward(*p), MATRIX @ (forward(*p) * t[0])))
reverse = jax.custom_vjp(lambda v: MATRIX @ v)
reverse.defvjp(lambda v: (MATRIX @ v, v), lambda v, back: (back @ MATRIX * v,))


@pytest.mark.quick
@pytest.mark.parametrize("function", [forward, reverse], ids=["custom_jvp", "custom_vjp"])
def test_in_custom_rules_of_any_order(function):
    def total(a):
        return jax.lax.scan(lambda v, _: (function(v), None), a * jnp.ones(3), length=2)[0].sum()

    plain, precise = total, entry_point(total)
    for _ in range(3):
        plain, precise = jax.grad(plain), jax.grad(precise)
        assert imprecise(plain) and not imprecise(precise)
    np.testing.assert_allclose(precise(0.01), jax.jit(plain)(0.01), rtol=1e-12)


@pytest.mark.quick
@pytest.mark.parametrize(
    "function",
    [
        lambda a: jf.weights(a, 30, "compact4"),
        lambda a: jf.weights(a, 30, jf.Scheme.mixture([0.5, 0.5], [1, 0], compact=True)),
        lambda a: jf.error_series(a, 4, "hao4"),
        lambda a: jf.derivative(np.arange(9.0), a, 0.1, scheme="compact4"),
        lambda a: jf.stable_pdf(np.zeros(2), a, 0.0) + jf.stable_cdf(np.zeros(2), a, 0.0),
    ],
)
def test_in_the_functions_beside_the_solver(function):
    assert imprecise(lambda a: jax.jvp(function, (a,), (a,))) == []


@pytest.mark.parametrize(
    "options",
    [
        {"steps": 4},
        pytest.param({"integrator": "exponential"}, marks=pytest.mark.slow),
        pytest.param({}, marks=pytest.mark.slow),
    ],
    ids=str,
)
@pytest.mark.slow
def test_in_the_solver_and_its_gradient(options):
    def mass(alpha):
        reaction = (lambda u, x, t: -np.eye(9) @ u) if "steps" in options else None
        problem = jf.Problem(alpha=alpha, k_left=1.0, initial=1.0, reaction=reaction)
        return jf.solve(problem, 0.1, n=8, **options).mass[0]

    assert imprecise(jax.value_and_grad(mass)) == []
