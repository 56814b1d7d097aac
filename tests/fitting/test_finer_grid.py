"""A fit through `sample` checks its optimum on a grid twice as fine."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfrac as jf
from jaxfrac._arguments import is_traced
from jaxfrac._jax import listening

X = np.linspace(0.1, 0.9, 40)
NOISE = np.random.default_rng(0).normal(size=X.size)


def of_the_grid(result):
    return [text for text in result.warnings if "twice as fine" in text]


@pytest.mark.quick
@pytest.mark.parametrize(("errors", "warns"), [(0.45, False), (0.55, True), (-0.55, True)])
def test_the_limit_is_half_a_standard_error(errors, warns):
    stderr = 0.01 / np.linalg.norm(X)

    def predict(params):
        is_finer = not is_traced(params) and listening.refinement() == 2
        return (params["slope"] - is_finer * errors * stderr) * X + params["level"][0] * 0

    start = {"slope": 1.0, "level": np.ones(2)}
    found = of_the_grid(jf.fit(predict, 2 * X + 0.01 * NOISE, start, sigma=0.01))
    assert len(found) == warns
    assert all(f"move slope by {errors * stderr:+.2g} (0.55 standard errors)." in f for f in found)


def test_a_check_that_fails_says_so():
    def predict(params):
        if not is_traced(params) and listening.refinement() == 2:
            raise ValueError("n is too large.")
        return params["slope"] * X

    [warning] = of_the_grid(jf.fit(predict, 2 * X + 0.01 * NOISE, {"slope": 1.0}))
    assert "could not be checked" in warning and "n is too large" in warning


def diffusing(n, initial=lambda x: jnp.sin(np.pi * x)):
    def predict(params):
        problem = jf.Problem(alpha=2.0, k_left=params["k"], initial=initial)
        return jf.sample(problem, X, 1.0, n=n, steps=2 * n, scheme="shifted2")

    return predict


OBSERVED = np.exp(-0.1 * np.pi**2) * np.sin(np.pi * X) + 1e-4 * NOISE


@pytest.mark.slow
def test_the_warning_gives_the_move_that_a_finer_grid_makes():
    result = jf.fit(diffusing(8), OBSERVED, {"k": 0.2})
    [warning] = of_the_grid(result)
    # At order 2, halving the cells takes away three quarters of the error.
    move = float(re.search(r"k by (\S+)", warning)[1])
    assert move == pytest.approx(0.75 * (0.1 - result.params["k"]), rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "predict",
    [diffusing(256), jax.jit(diffusing(8)), diffusing(8, np.sin(np.pi * np.linspace(0, 1, 9)))],
    ids=["fine enough", "inside jit", "node values"],
)
def test_no_warning_where_the_grid_is_fine_or_cannot_change(predict):
    assert of_the_grid(jf.fit(predict, OBSERVED, {"k": 0.2})) == []
