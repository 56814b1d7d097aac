"""Branches and loops of a length known only at run time, which stay cheap under `vmap`."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap

_Tree = TypeVar("_Tree")


@custom_vmap
def in_any_member(condition: Array) -> Array:
    """True for the whole batch if for one member, so that `cond` stays a branch under `vmap`."""
    return condition


@in_any_member.def_vmap
def _in_any_of_batch(members: int, batched: list[bool], condition: Array) -> tuple[Array, bool]:
    return in_any_member(condition.any()), False


def select(condition: Array, chosen: _Tree, other: _Tree) -> _Tree:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, other)


def when(condition: Array, compute: Callable[[], _Tree], otherwise: _Tree) -> _Tree:
    """`compute()` where `condition` holds. It does not run unless some member needs it."""
    return lax.cond(
        in_any_member(condition), lambda: select(condition, compute(), otherwise), lambda: otherwise
    )


def repeat(
    body: Callable[[_Tree, Array], _Tree],
    start: _Tree,
    count: Array,
    shape: tuple[int, int],
    saves_memory: bool,
) -> _Tree:
    """Apply `body(carry, index)` for each index below `count`, in `shape` = (chunks, their length).

    Unlike a `while_loop`, this has derivatives in both modes. Reverse mode stores one carry for
    each chunk, and all that the steps of one chunk compute; or with `saves_memory`, their carries.
    """

    def guarded(function: Callable[[_Tree, Array], _Tree]) -> Callable[..., tuple[_Tree, None]]:
        def call(carry: _Tree, index: Array) -> tuple[_Tree, None]:
            is_due = in_any_member(index < count)
            return lax.cond(is_due, inner, lambda same, _: same, carry, index), None

        # A checkpoint on both sides keeps the branch from storing what the loop closes over.
        inner = jax.checkpoint(function, prevent_cse=False)
        return jax.checkpoint(call, prevent_cse=False)

    def step(carry: _Tree, index: Array) -> _Tree:
        return select(index < count, body(carry, jnp.minimum(index, count - 1)), carry)

    def chunk(carry: _Tree, first: Array) -> _Tree:
        if shape[1] == 1:
            return step(carry, first)
        each = guarded(step) if saves_memory else lambda carry, index: (step(carry, index), None)
        return lax.scan(each, carry, first + jnp.arange(shape[1], dtype=jnp.int32))[0]

    return lax.scan(guarded(chunk), start, jnp.arange(shape[0], dtype=jnp.int32) * shape[1])[0]
