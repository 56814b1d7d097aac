"""Arrays that are not plain numbers, and functions that only work on NumPy's."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.interpolate import interp1d

import jaxfrac as jf
from jaxfrac._jax import remedies

pytestmark = pytest.mark.quick

PROBLEM = jf.Problem(alpha=1.5, k_left=1.0, initial=1.0)
GOOD = np.arange(1.0, 10.0)
ODD = {
    "masked": np.ma.masked_equal(GOOD, 1),
    "timedelta64": GOOD.astype(int).astype("timedelta64[m]"),
    "datetime64": GOOD.astype(int).astype("datetime64[D]"),
}
CALLS = {
    "initial": lambda v: jf.Problem(alpha=1.5, initial=v),
    "decay": lambda v: jf.solve(jf.Problem(alpha=1.5, k_left=1, decay=lambda x: v), 1.0, n=8),
    "value": lambda v: jf.Dirichlet(v[0]),
    "domain": lambda v: jf.Problem(alpha=1.5, domain=(v[0], v[1])),
    "t_end": lambda v: jf.solve(PROBLEM, v[0]),
    "n": lambda v: jf.solve(PROBLEM, 1.0, n=v[0]),
    "save_at": lambda v: jf.solve(PROBLEM, 10.0, save_at=list(v)),
    "t": lambda v: jf.sample(PROBLEM, 0.5, [v, v]),
    "u": lambda v: jf.derivative(v, 0.5, 0.1),
    "alpha": lambda v: jf.weights(v[0], 4),
    "shift": lambda v: jf.shifted(2, v[0]),
    "shifts": lambda v: jf.Scheme.mixture([0.5, 0.5], v[:2]),
    "observed": lambda v: jf.fit(lambda p: p["a"] * GOOD, v, {"a": 1.0}),
    "sigma": lambda v: jf.fit(lambda p: p["a"] * GOOD, GOOD, {"a": 1.0}, sigma=v),
    "parameters": lambda v: jf.sweep(jnp.sin, v),
    r"parameters\['a'\]": lambda v: jf.sweep(lambda p: p["a"], {"a": list(v)}),
    "k_left": lambda v: jf.convergence(PROBLEM, parameters={"k_left": v}),
    "c": lambda v: jf.fit_tracer(1.0, GOOD, v),
    "[xz]": lambda v: jf.stable_pdf(v, 1.5, 0.0),
}


@pytest.mark.parametrize("kind", ODD)
@pytest.mark.parametrize("name", CALLS)
def test_an_array_that_is_not_plain_numbers_is_refused_by_name(name, kind):
    with pytest.raises(ValueError, match=f"^{name} .*{kind}"):
        CALLS[name](ODD[kind])


def test_a_masked_array_that_hides_nothing_is_its_numbers():
    problem = jf.Problem(alpha=1.5, initial=np.ma.masked_equal(GOOD, -9999))
    assert type(problem.initial) is np.ndarray and (problem.initial == GOOD).all()


def assigning(v):
    result = v * np.ones(1)
    result[result < 0.5] = 0
    return result[0]


NUMPY_ONLY = [
    np.sin,
    math.exp,
    assigning,
    lambda v: 1.0 if v > 0 else 0.0,
    lambda v: np.piecewise(v, [v < 0.5], [1.0, 0.0]),
    lambda v: {1.0: 2.0}.get(v, 0.0),
    lambda v: interp1d([4, 6], [0, 1])(v),
    np.vectorize(lambda v: max(v, 0.0)),
]
USES = {
    "source": lambda f: jf.solve(
        jf.Problem(alpha=2, k_left=1, source=lambda x, t: f(t + 4.5)), 1.0
    ),
    "left": lambda f: jf.solve(jf.Problem(alpha=2, k_left=1, left=jf.Dirichlet(f)), 1.0),
    "predict": lambda f: jf.fit(lambda p: f(p["a"]) * GOOD, GOOD, {"a": 1.0}),
    "function": lambda f: jf.sweep(f, GOOD),
}


@pytest.mark.parametrize("function", NUMPY_ONLY)
@pytest.mark.parametrize("name", USES)
def test_a_numpy_function_gets_the_remedy_whatever_it_raises(name, function):
    with pytest.raises(ValueError, match=f"^{name}.*jax.numpy"):
        USES[name](function)


def test_a_numpy_function_serves_where_nothing_is_traced():
    def box(x):
        return np.piecewise(x, [x < 0.5], [1.0, 0.0])

    assert remedies.evaluate("initial", box, x=jnp.linspace(0, 1, 3)).tolist() == [1, 0, 0]
    with pytest.raises(ValueError, match=r"^initial.*jax\.numpy"):
        jax.jit(lambda x: remedies.evaluate("initial", box, x=x))(GOOD)


def test_other_errors_keep_their_own_words():
    with pytest.raises(KeyError, match="rate"):
        jf.fit(lambda p: p["rate"] * GOOD, GOOD, {"a": 1.0})
    with pytest.raises(ValueError, match=r"^n is traced"):
        jf.sweep(lambda n: jf.solve(PROBLEM, 1.0, n=n + 8), [8, 16])
