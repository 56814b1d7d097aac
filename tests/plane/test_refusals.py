"""Bad input is refused by name, before anything is compiled."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxfrac as jf
from jaxfrac._solve import limits

pytestmark = pytest.mark.quick
AXIS = jf.Axis(alpha=1.5, k_left=1.0)
CLOSED = jf.Axis(alpha=1.5, k_left=1.0, left=jf.Flux(0.0), right=jf.Flux(0.0))
PLANE = jf.Problem2D(AXIS, AXIS, initial=1.0)


def solve_with(**across):
    return jf.solve(jf.Problem2D(AXIS, jf.Axis(alpha=1.5, **across)), 1.0, n=(8, 6))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: jf.Axis(alpha=2.5), "alpha = 2.5"),
        (lambda: jf.Axis(alpha=1.5, k_left=np.ones(9)), r"k_left has shape \(9,\)"),
        (lambda: jf.Problem2D(AXIS, 1.5), "y = 1.5 is not an Axis"),
        (lambda: jf.Problem2D(AXIS, AXIS, initial=jf.PointMass(0.5)), r"PointMass\(\(x, y\)\)"),
        (lambda: jf.Problem2D(AXIS, AXIS, initial=jf.PointMass((0.5, 2))), r"x\[1\] = 2.0 is outs"),
        (lambda: jf.Problem2D(AXIS, AXIS, initial=jf.Front(0.5)), "initial is a Front"),
        (lambda: jf.Problem(alpha=1.5, initial=jf.PointMass((0.5, 0.5))), "is a pair"),
        (lambda: solve_with(k_left=np.ones((7, 9))), r"y.k_left has shape \(7, 9\)"),
        (lambda: solve_with(k_left=lambda x, y: x - y), r"y.k_left\[0, 1\] = .* is negative"),
        (lambda: solve_with(k_left=lambda y: y), "Give lambda x, y"),
        (lambda: solve_with(left=jf.Dirichlet(lambda t: t)), "y.left.value .* lambda x, t"),
        (lambda: solve_with(k_left=lambda x, y: y, left=jf.Flux(0.0)), "y.conservative = False"),
        (lambda: jf.solve(PLANE, 1.0, n=(8, 8, 8)), "is not a pair"),
        (lambda: jf.solve(PLANE, 1.0, integrator="exponential"), "does not cover a Problem2D"),
        (lambda: jf.solve(jf.Problem2D(AXIS, CLOSED), 1.0, scheme="compact4"), "a side of y"),
        (lambda: jf.solve(PLANE, 1.0, n=8, accuracy=1e-3), "accuracy picks n"),
        (lambda: jf.sample(PLANE, 0.5, 1.0), r"Give \(x, y\)"),
        (lambda: jf.sample(PLANE, (0.5, 1.5), 1.0), "y = 1.5 is outside"),
        (lambda: jf.sample(PLANE, (jnp.zeros(2), jnp.zeros(3)), 1.0), "do not broadcast"),
        (lambda: jf.solve_steady(jf.Problem2D(CLOSED, CLOSED)), "singular"),
        (lambda: jf.convergence(PLANE, 1.0), "Problem2D"),
    ],
)
def test_refused(call, words):
    with pytest.raises(ValueError, match=words):
        call()


def test_what_is_past_the_memory_is_refused(monkeypatch):
    monkeypatch.setattr(limits, "_memory_bytes", lambda: 2 * 10**9)
    with pytest.raises(ValueError, match=r"n = \(4096, 4096\) needs about .* may use 2.0 GB"):
        jf.solve(PLANE, 1.0, n=4096, steps=100)
    with pytest.raises(ValueError, match="save_at, with 2,000 times"):
        jf.solve(PLANE, 1.0, n=512, save_at=np.linspace(0, 1, 2000))


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        ("0::/a/b", {"a/memory.max": "5000\n", "a/b/memory.max": "max\n"}),
        ("0::/elsewhere", {"memory.max": "5000\n"}),
        ("3:cpu:/c\n2:memory:/c", {"memory/c/memory.limit_in_bytes": "5000\n"}),
    ],
)
def test_the_limit_of_a_container_is_read(tmp_path, groups, files):
    texts = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (texts | {"proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert limits.container_limits(tmp_path) == [5000]
