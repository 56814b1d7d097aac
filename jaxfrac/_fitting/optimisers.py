"""What a fit needs to know of an Optax optimiser's state."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import jax
import jax.numpy as jnp

# The count beside one of these says how much that memory holds, and is no schedule's clock.
_MEMORIES = {"mu", "nu", "ema", "exp_avg", "diff_params_memory", "z"}


def _is_record(node: object) -> bool:
    return isinstance(node, tuple) and hasattr(node, "_fields")


def restarted(state: Any, fresh: Any) -> Any:
    """`state` without its momentum and curvature, but with every schedule where it stands."""
    if _is_record(state):
        if "plateau_count" in state._fields:  # It follows the loss, not the clock.
            return fresh
        parts = dict(zip(state._fields, map(restarted, state, fresh), strict=True))
        if "count" in parts and _MEMORIES & parts.keys():
            parts["count"] = fresh.count
        return type(state)(**parts)
    if jax.tree_util.all_leaves([state]):
        return state if jnp.issubdtype(jax.typeof(state).dtype, jnp.integer) else fresh
    return jax.tree.map(restarted, state, fresh, is_leaf=lambda node: node is not state)


@contextmanager
def driving(state: Any) -> Iterator[None]:
    """Refuse an optimiser that fails on what a fit gives it, naming it by its state."""
    try:
        yield
    except (TypeError, AttributeError, KeyError, AssertionError, ValueError) as error:
        records = filter(_is_record, jax.tree.leaves(state, is_leaf=_is_record))
        names = dict.fromkeys(
            type(record).__name__.removesuffix("State") for record in records if record
        )
        label = f" ({', '.join(names)})" if names else ""
        raise ValueError(
            f"optimizer{label} needs more than a fit gives it, which is the gradient, the "
            f"parameters, value, grad and value_fn: {str(error).rstrip('.'):.200}. Give one such "
            "as optax.lbfgs() or optax.adam(0.02), or None."
        ) from error
