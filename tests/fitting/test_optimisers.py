"""Optax: a schedule runs on through restarts, and what a fit cannot drive is refused by name."""

import jax.numpy as jnp
import numpy as np
import optax
import pytest
from optax import contrib
from scipy import optimize

import jaxfrac as jf

T = np.linspace(0, 3, 30)
OBSERVED = 2 * np.exp(-1.3 * T) + 0.01 * np.random.default_rng(0).normal(size=30)
DELAYED = optax.linear_schedule(0, 0.05, 10, transition_begin=45)


def fitted(optimizer, max_steps=1200):
    def predict(params):
        return params["a"] * jnp.exp(-params["k"] * T)

    start = {"a": 1.0, "k": 0.5}
    return jf.fit(predict, OBSERVED, start, optimizer=optimizer, max_steps=max_steps)


@pytest.mark.quick
@pytest.mark.parametrize(
    "optimizer",
    [
        optax.adam(DELAYED),
        optax.inject_hyperparams(optax.adam)(DELAYED),
        optax.MultiSteps(optax.adam(0.05), 2),
        optax.chain(optax.adam(0.05), contrib.reduce_on_plateau()),
        # It climbs for 50 steps, so the fit restarts it before it ever descends.
        optax.adam(lambda count: jnp.where(count < 50, -1e-3, 0.05)),
        optax.inject_hyperparams(optax.adam)(lambda count: jnp.where(count < 50, -1e-3, 0.05)),
    ],
    ids=["delayed", "injected", "gathered", "plateau", "restarted", "injected and restarted"],
)
def test_a_schedule_is_not_rewound(optimizer):
    expected = optimize.curve_fit(lambda t, a, k: a * np.exp(-k * t), T, OBSERVED)[0]
    result = fitted(optimizer)
    assert result.converged
    np.testing.assert_allclose([result.params["a"], result.params["k"]], expected, rtol=1e-4)


@pytest.mark.parametrize(
    ("optimizer", "name"),
    [(optax.lookahead(optax.adam(0.05), 5, 0.5), "Lookahead"), (contrib.sophia(0.05), "Sophia")],
)
def test_an_optimiser_that_needs_more_is_refused_by_name(optimizer, name):
    with pytest.raises(ValueError, match=rf"^optimizer \(.*{name}.*optax\.lbfgs"):
        fitted(optimizer)
