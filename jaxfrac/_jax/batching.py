"""Lets a function know how many members `vmap` gives it, without losing its derivatives."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap
from jax.custom_derivatives import SymbolicZero

from jaxfrac._jax.compiling import full_precision


def batch_aware(
    function: Callable[[Any], Any], for_batch: Callable[[int, Any], Callable[[Any], Any] | None]
) -> Callable[[Any], Any]:
    """`function`. But under `vmap`, `for_batch` may name another that gives the same result.

    It sees the number of members, and for each leaf of the argument whether it is batched.
    """
    alone = jax.jit(function)  # jitted, so that it is traced once
    counted = custom_vmap(lambda argument: alone(argument))

    @counted.def_vmap
    def in_batch(members: int, batched: list[Any], argument: Any) -> tuple[Any, Any]:
        axes = jax.tree.map(lambda is_batched: 0 if is_batched else None, batched[0])
        one = for_batch(members, batched[0]) or alone
        with full_precision():
            result = jax.vmap(one, in_axes=(axes,))(argument)
        return result, jax.tree.map(lambda _: True, result)

    # custom_vmap has no reverse mode, so derivatives go round it.
    def derivative(primals: tuple[Any], tangents: tuple[Any]) -> tuple[Any, Any]:
        leaves, tree = jax.tree.flatten(primals[0])
        moving = {
            index: tangent
            for index, tangent in enumerate(jax.tree.leaves(tangents[0]))
            if not isinstance(tangent, SymbolicZero)
        }

        def moved(values: dict[int, Any]) -> Any:
            result = alone(
                jax.tree.unflatten(tree, [values.get(i, v) for i, v in enumerate(leaves)])
            )
            # vmap needs this rule to batch the same outputs as `in_batch`, which is all of them.
            # So each is made to depend on every input, by a selection that XLA removes.
            every_input = jnp.stack([jnp.any(leaf != leaf) for leaf in leaves]).any()
            return jax.tree.map(lambda out: jnp.where(every_input, out, out), result)

        return jax.jvp(moved, ({index: leaves[index] for index in moving},), (moving,))

    wrapped = jax.custom_jvp(lambda argument: counted(argument))
    wrapped.defjvp(derivative, symbolic_zeros=True)
    return wrapped
