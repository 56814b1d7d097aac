"""Reads, from a traced function, the quantities at whose zeros it may jump or have a kink.

`jnp.where(t < d, a, b)` switches where t − d changes sign, and `jnp.floor(t / d)` where t / d
passes a whole number. Knowing these, an integral can be split at each break, and differentiated in
the break's place.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import Jaxpr, JaxprEqn, Literal

from jaxfrac._jax.jaxprs import called_by
from jaxfrac._jax.tracing import TracedFunction


class Switches(NamedTuple):
    signs: tuple[Array, ...] = ()  # switch where they pass 0
    floors: tuple[Array, ...] = ()  # switch where they pass a whole number

    def joined(self, other: "Switches") -> "Switches":
        return Switches(self.signs + other.signs, self.floors + other.floors)


def _between(first: Array, second: Array) -> Switches:
    return Switches(signs=(first - second,))


_SWITCHES: dict[str, Callable[..., Switches]] = {
    **dict.fromkeys(("lt", "le", "gt", "ge", "max", "min"), _between),
    **dict.fromkeys(("abs", "sign"), lambda value: Switches(signs=(value,))),
    **dict.fromkeys(("floor", "ceil", "to_integer"), lambda value: Switches(floors=(value,))),
    "round": lambda value: Switches(floors=(value + 0.5,)),
    "rem": lambda value, period: Switches(floors=(value / period,)),
    "clamp": lambda low, value, high: Switches(signs=(value - low, value - high)),
}
_ALONG_AN_AXIS = ("cum", "rev", "sort", "fft", "conv_general")

_Sources = frozenset[int]  # the arguments that a value depends on


def depends_on(function: TracedFunction, position: int) -> bool:
    """Whether the result is computed from the argument at this position."""
    jaxpr = function.program.jaxpr
    sources = _sources(jaxpr, _arguments(jaxpr))
    return any(position in sources(result) for result in jaxpr.outvars)


def has_switches(function: TracedFunction, position: int, allowed: tuple[int, ...] = ()) -> bool:
    """Whether it switches on the argument at `position`, alone or with those `allowed`."""
    jaxpr = function.program.jaxpr
    return any(True for _ in _switching(jaxpr, _arguments(jaxpr), position, allowed))


def picks_values(function: TracedFunction, position: int) -> bool:
    """Whether it means its values at the very nodes in that argument, and so has no means.

    It does if it tests them for equality, or if one value depends on other nodes: on x[1] − x[0],
    say, or on a sum.
    """
    jaxpr = function.program.jaxpr
    sources = _sources(jaxpr, _arguments(jaxpr))
    return _mixes_nodes(jaxpr, _arguments(jaxpr), position, _size(jaxpr.invars[position])) or any(
        (equation.primitive.name == "eq" or equation.params.get("name") == "isclose")
        and _is_real(equation.invars[0])
        and any(position in sources(operand) for operand in equation.invars)
        for equation in jaxpr.eqns
    )


def _mixes_nodes(jaxpr: Jaxpr, inputs: list[_Sources], position: int, nodes: int) -> bool:
    sources_of = _sources(jaxpr, inputs)
    for equation in jaxpr.eqns:
        sources = [sources_of(operand) for operand in equation.invars]
        pairs = zip(equation.invars, sources, strict=True)
        if not any(position in source and _has_axis(operand, nodes) for operand, source in pairs):
            continue
        if (called := called_by(equation)) is not None:
            if _mixes_nodes(called[0], sources, position, nodes):
                return True
        elif equation.primitive.name.startswith(_ALONG_AN_AXIS) or not any(
            _size(result) % nodes == 0 and _size(result) for result in equation.outvars
        ):
            return True
    return False


def _size(variable: Any) -> int:
    return variable.aval.size


def _has_axis(variable: Any, length: int) -> bool:
    return length in variable.aval.shape


def with_ties_broken(function: TracedFunction, first: int = 0) -> TracedFunction:
    """The same function. But under a derivative, each number that moves is first nudged.

    Two breaks at the same place would share one derivative. Nudged apart by a few rounding errors,
    each has its own. `first` tells this function's numbers from another's.
    """
    every = tuple(range(len(function.program.jaxpr.invars)))
    if not any(has_switches(function, position, every) for position in every):
        return function
    constants = [
        _nudged(value, 1 + (first + index) % 17) if _is_traced_real(value) else value
        for index, value in enumerate(function.constants)
    ]
    return replace(function, constants=tuple(constants))


def _is_traced_real(value: Any) -> bool:
    return isinstance(value, jax.core.Tracer) and jnp.issubdtype(value.dtype, jnp.floating)


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def _nudged(value: Array, count: int) -> Array:
    return value


@_nudged.defjvp
def _nudged_derivative(
    count: int, primals: tuple[Array], tangents: tuple[Array]
) -> tuple[Array, Array]:
    eps = float(jnp.finfo(primals[0].dtype).eps)
    return primals[0] * (1 + count * eps * (8192 if eps < 1e-10 else 32)), tangents[0]


def switches_of(
    function: TracedFunction, position: int, allowed: tuple[int, ...], *arguments: Array
) -> Switches:
    """The values, at these arguments, of the switches that `has_switches` looks for."""
    program = function.program

    def outermost(results: list[Any]) -> Sequence[Array]:
        return values_in(function, results, *arguments)

    return _evaluated(program.jaxpr, _arguments(program.jaxpr), outermost, position, allowed)


def sources_in(function: TracedFunction) -> Callable[[Any], frozenset[int]]:
    """For a variable of the trace, the positions of the arguments that it is computed from."""
    return _sources(function.program.jaxpr, _arguments(function.program.jaxpr))


def values_in(function: TracedFunction, variables: list[Any], *arguments: Array) -> list[Array]:
    """The values of these variables of the trace, at these arguments."""
    program, tree = function.program, jax.tree.structure([0] * len(variables))
    changed = replace(program, jaxpr=_returning(program.jaxpr, variables), result_tree=tree)
    return replace(function, program=changed)(*arguments)


def _evaluated(
    jaxpr: Jaxpr,
    inputs: list[_Sources],
    values_of: Callable[[list[Any]], Sequence[Array]],
    position: int,
    allowed: tuple[int, ...],
) -> Switches:
    found = list(_switching(jaxpr, inputs, position, allowed))
    values = iter(values_of([operand for equation, _ in found for operand in equation.invars]))
    switches = Switches()
    for equation, sources in found:
        operands = [jnp.asarray(next(values)) for _ in equation.invars]
        if (called := called_by(equation)) is None:
            switches = switches.joined(_SWITCHES[_name(equation)](*operands))
            continue
        inner, constants = called

        def inner_values(
            results: list[Any], inner: Jaxpr = inner, given: Any = (constants, *operands)
        ) -> Sequence[Array]:
            return jax.core.eval_jaxpr(_returning(inner, results), *given)

        switches = switches.joined(_evaluated(inner, sources, inner_values, position, allowed))
    return switches


def _switching(
    jaxpr: Jaxpr, inputs: list[_Sources], position: int, allowed: tuple[int, ...]
) -> Iterator[tuple[JaxprEqn, list[_Sources]]]:
    """The equations that switch, or call a function that does, with their operands' sources."""
    sources_of = _sources(jaxpr, inputs)
    for equation in jaxpr.eqns:
        sources = [sources_of(operand) for operand in equation.invars]
        joint = frozenset().union(*sources)
        if position not in joint:
            continue
        if (called := called_by(equation)) is not None:
            if any(True for _ in _switching(called[0], sources, position, allowed)):
                yield equation, sources
        elif _name(equation) in _SWITCHES and _is_real(equation.invars[0]):  # noqa: SIM102
            if joint <= {position, *allowed}:
                yield equation, sources


def _arguments(jaxpr: Jaxpr) -> list[_Sources]:
    return [frozenset([position]) for position in range(len(jaxpr.invars))]


def _sources(jaxpr: Jaxpr, inputs: list[_Sources]) -> Callable[[Any], _Sources]:
    known = dict(zip(jaxpr.invars, inputs, strict=True))

    def of(variable: Any) -> _Sources:
        return frozenset() if isinstance(variable, Literal) else known.get(variable, frozenset())

    for equation in jaxpr.eqns:
        known.update(dict.fromkeys(equation.outvars, frozenset().union(*map(of, equation.invars))))
    return of


def _returning(jaxpr: Jaxpr, results: list[Any]) -> Jaxpr:
    needed, equations = {v for v in results if not isinstance(v, Literal)}, []
    for equation in reversed(jaxpr.eqns):
        if needed.intersection(equation.outvars):
            needed.update(v for v in equation.invars if not isinstance(v, Literal))
            equations.append(equation)
    names = jaxpr.debug_info._replace(result_paths=("",) * len(results))
    return jaxpr.replace(eqns=equations[::-1], outvars=results, debug_info=names)


def _name(equation: JaxprEqn) -> str:
    is_cast = equation.primitive.name == "convert_element_type"
    if is_cast and jnp.issubdtype(equation.params["new_dtype"], jnp.integer):
        return "to_integer"
    return equation.primitive.name


def _is_real(variable: Any) -> bool:
    return jnp.issubdtype(variable.aval.dtype, jnp.floating)
