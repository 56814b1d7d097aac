"""One process of a sweep: sweep_worker.py OUTPUT DEVICES [PORT PROCESS_ID]."""

import functools
import sys

import jax
import jax.numpy as jnp
import numpy as np

import jaxfrac as jf

# Neither 2 nor 4 divides the 11 members, and one has an α out of range.
FAILING = 6
BATCH = {"alpha": np.linspace(1, 2, 11), "k_right": np.linspace(0, 0.5, 11)}
BATCH["alpha"][FAILING] = 2.5


def solve_member(member):
    problem = jf.Problem(k_left=1.0, initial=lambda x: jnp.sin(np.pi * x) ** 2, **member)
    return jf.solve(problem, 0.1, n=24, steps=10)


def join_on_loopback(port, process_id):
    # Left alone, Gloo listens on the address of the host's name, and JAX has no option for it.
    from jaxlib import _jax

    _jax.make_gloo_tcp_collectives = functools.partial(
        _jax.make_gloo_tcp_collectives, hostname="127.0.0.1"
    )
    address = f"127.0.0.1:{port}"
    jax.distributed.initialize(
        address,
        2,
        process_id,
        coordinator_bind_address=address,
        cluster_detection_method="deactivate",
    )


def main(output, devices, *cluster):
    jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_num_cpu_devices", int(devices))
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_disable_most_optimizations", True)  # To compile sooner.
    if cluster:
        join_on_loopback(*map(int, cluster))
    solutions = jf.sweep(solve_member, BATCH, chunk_size=8)
    computed_here = []
    jf.sweep(lambda i: jax.debug.callback(computed_here.append, i) or i, np.arange(8))
    jax.effects_barrier()
    layout = [jax.device_count(), jax.process_count()]
    np.savez(output, u=solutions.u, ok=solutions.ok, layout=layout, members=sorted(computed_here))


if __name__ == "__main__":
    main(*sys.argv[1:])
