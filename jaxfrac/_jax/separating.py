"""Reads a traced function as a short sum of products: g₁(t) · h₁(x, …) + g₂(t) · h₂(x, …) + …

It goes by the form of the function and not by its values, so derivatives keep that form too.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from jax import Array
from jax.extend.core import Literal

from jaxfrac._jax.switches import sources_in, values_in
from jaxfrac._jax.tracing import TracedFunction

_MOST_TERMS = 3


class _Product(NamedTuple):
    sign: int
    factors: tuple[tuple[Any, int], ...]  # a variable of the trace, and 1 or −1 for its power


@dataclass(frozen=True)
class Separated:
    function: TracedFunction
    position: int  # of t among the arguments
    terms: list[_Product]

    @staticmethod
    def of(function: TracedFunction, position: int) -> "Separated | None":
        """None, unless t meets the other arguments only in sums, products and quotients."""
        jaxpr, sources = function.program.jaxpr, sources_in(function)
        mixed: dict[Any, list[_Product]] = {}

        def is_mixed(variable: Any) -> bool:
            return not isinstance(variable, Literal) and variable in mixed

        def terms(variable: Any, power: int = 1) -> list[_Product]:
            return mixed[variable] if is_mixed(variable) else [_Product(1, ((variable, power),))]

        for equation in jaxpr.eqns:
            joint = frozenset().union(*map(sources, equation.invars))
            if position not in joint or joint == {position}:
                continue
            name, (first, *others), result = equation.primitive.name, equation.invars, []
            if name in ("add", "sub", "neg"):
                sign, last = 1 if name == "add" else -1, equation.invars[-1]
                result = terms(first) * bool(others)
                result += [term._replace(sign=sign * term.sign) for term in terms(last)]
            elif name == "mul" or (name == "div" and not is_mixed(others[0])):
                result = [
                    _Product(one.sign * other.sign, one.factors + other.factors)
                    for one in terms(first)
                    for other in terms(others[0], 1 if name == "mul" else -1)
                ]
            elif name == "convert_element_type" and equation.params["new_dtype"] == _dtype(first):
                result = terms(first)
            if not 0 < len(result) <= _MOST_TERMS:
                return None
            mixed[equation.outvars[0]] = result
        found = terms(jaxpr.outvars[0])
        in_time = [v for term in found for v, _ in term.factors if position in sources(v)]
        if any(math.prod(variable.aval.shape) > 1 for variable in in_time):
            return None
        return Separated(function, position, found)

    def parts(self, in_time: bool, *arguments: Array) -> list[Array | int]:
        """Each term's g at the t among these arguments, or its h."""
        sources, parts = sources_in(self.function), []
        for term in self.terms:
            own = [f for f in term.factors if (self.position in sources(f[0])) == in_time]
            values = values_in(self.function, [variable for variable, _ in own], *arguments)
            part: Any = 1 if in_time else term.sign
            for value, (_, power) in zip(values, own, strict=True):
                value = value.reshape(()) if in_time else value
                part = part * value if power > 0 else part / value
            parts.append(part)
        return parts


def _dtype(variable: Any) -> object:
    return variable.aval.dtype
