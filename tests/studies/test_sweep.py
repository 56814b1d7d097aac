"""`sweep` against loops, on one device, on four, and over two processes."""

import os
import socket
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxfrac as jf
from jaxfrac._studies import batches
from tests.studies.sweep_worker import BATCH, FAILING, solve_member


@pytest.fixture
def chunks(monkeypatch):
    """The size of each chunk that gets compiled."""
    sizes, compile_chunk = [], batches._compile
    monkeypatch.setattr(
        batches, "_compile", lambda *a: sizes.append(a[-1][0].shape[0]) or compile_chunk(*a)
    )
    return sizes


def run_workers(folder, *workers):
    # Nothing here may leave this machine, so no proxy is passed on.
    environment = {key: value for key, value in os.environ.items() if "proxy" not in key.lower()}
    script = Path(__file__).with_name("sweep_worker.py")
    outputs = [folder / f"{index}.npz" for index in range(len(workers))]
    processes = [
        subprocess.Popen([sys.executable, script, output, *map(str, arguments)], env=environment)
        for output, arguments in zip(outputs, workers, strict=True)
    ]
    try:
        assert [process.wait(timeout=300) for process in processes] == [0] * len(workers)
    finally:
        for process in processes:
            process.kill()
    return [np.load(output) for output in outputs]


@pytest.mark.slow
def test_same_numbers_in_a_loop_on_four_devices_and_over_two_processes(tmp_path):
    alone = jf.sweep(solve_member, BATCH, chunk_size=4)
    assert isinstance(alone, jf.Solution) and alone.u.shape == (11, 1, 25)
    assert np.flatnonzero(~alone.ok).tolist() == [FAILING] and np.isnan(alone.u[FAILING]).all()
    for i in np.flatnonzero(alone.ok):
        looped = solve_member({name: values[i] for name, values in BATCH.items()})
        np.testing.assert_allclose(alone.u[i], looped.u, atol=1e-13)

    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    results = run_workers(tmp_path, [4], [2, port, 0], [2, port, 1])
    assert [result["layout"].tolist() for result in results] == [[4, 1], [4, 2], [4, 2]]
    for result in results:
        np.testing.assert_allclose(result["u"], alone.u, atol=1e-13, equal_nan=True)
        np.testing.assert_array_equal(result["ok"], alone.ok)
    assert [result["members"].tolist() for result in results[1:]] == [[0, 1, 2, 3], [4, 5, 6, 7]]


@pytest.mark.quick
@settings(max_examples=10)
@given(st.integers(1, 40), st.none() | st.integers(1, 50))
def test_any_batch_in_any_chunks(count, chunk_size):
    batch = {"a": list(range(count)), "b": np.arange(2.0 * count).reshape(count, 2)}
    result = jf.sweep(
        lambda p: (p["a"] + 1, {"sum": p["b"].sum()}, 7.0), batch, chunk_size=chunk_size
    )
    np.testing.assert_array_equal(result[0], np.arange(count) + 1)
    np.testing.assert_array_equal(result[1]["sum"], batch["b"].sum(axis=1))
    np.testing.assert_array_equal(result[2], np.full(count, 7.0))


def test_a_list_is_always_the_batch():
    assert jf.sweep(jnp.sum, [[1, 2], [3, 4], [5, 6]]).tolist() == [3, 7, 11]
    assert jf.sweep(lambda p: p[0] + p[1], ([1, 2], (3, 4))).tolist() == [4, 6]
    problems = [jf.Problem(alpha=alpha, k_left=1, initial=jnp.sin) for alpha in (1.25, 1.75)]
    assert jf.sweep(lambda problem: problem.alpha, problems).tolist() == [1.25, 1.75]


def test_chunks_shrink_to_fit_memory_and_grow_for_small_members(chunks, monkeypatch):
    np.testing.assert_array_equal(jf.sweep(lambda a: 2 * a, np.arange(1e5)), 2 * np.arange(1e5))
    assert chunks[-1] == 100_000
    monkeypatch.setattr(batches, "_MOST_BYTES", 3 * 2**20)
    assert jf.sweep(lambda a: jnp.full(100_000, a), np.arange(30.0))[:, -1].tolist() == [*range(30)]
    assert chunks[-1] == 3


def test_a_function_is_never_stale_and_a_new_lambda_is_not_recompiled():
    scale, offsets = 2.0, np.ones(3)

    def function(a):
        return scale * a + offsets

    assert jf.sweep(function, [1.0, 2.0])[:, 0].tolist() == [3, 5]
    scale = 3.0
    assert jf.sweep(function, [1.0, 2.0])[:, 0].tolist() == [4, 7]
    compilations, offsets = batches._compile.cache_info().misses, np.zeros(3)
    assert jf.sweep(lambda a: function(a), [2.0, 1.0])[:, 0].tolist() == [6, 3]
    assert batches._compile.cache_info().misses == compilations


def test_random_keys_and_the_progress_bar(capsys):
    keys = jax.random.split(jax.random.key(0), 5)
    result = jf.sweep(jax.random.normal, keys, chunk_size=2, progress=True)
    np.testing.assert_allclose(result, jax.vmap(jax.random.normal)(keys))
    assert "100%" in capsys.readouterr().err


def test_composes_with_jit_and_grad():
    def total(scale):
        return jf.sweep(lambda a: scale * a**2, [1.0, 2.0, 3.0], chunk_size=2).sum()

    assert jax.grad(total)(2.0) == 14
    assert jax.jit(lambda: total(2.0))() == 28
    assert jax.grad(lambda a: jf.sweep(jnp.square, [a, 2 * a]).sum())(1.0) == 10


@pytest.mark.parametrize(
    ("function", "parameters", "message"),
    [
        (jnp.sin, [], r"shape \(0,\)"),
        (jnp.sin, {}, "empty"),
        (jnp.sin, 1.5, r"shape \(\)"),
        (jnp.sin, {"a": [1, 2], "b": [1]}, r"parameters\['b'\] has shape \(1,\)"),
        (jnp.sin, ["compact4", "hao4"], "not made of numbers"),
        (jnp.sin, [[1, 2], [3]], "differ in shape"),
        (np.sin, [1.0], "jax.numpy"),
        (None, [1.0], "not a function"),
    ],
)
def test_refusals(function, parameters, message):
    with pytest.raises(ValueError, match=message):
        jf.sweep(function, parameters)
