"""A user's function as data, so that a compiled solver can take it as an argument.

Passing the function itself as a static argument would compile once for every new lambda, and,
worse, reuse an old program after a variable that the function reads has changed. Tracing it on
each call shows what it computes now. The numbers, arrays and tracers in it become leaves.
"""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
from jax import lax
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Var

from jaxfrac._jax.devices import evaluate_as_traced
from jaxfrac._jax.identity import Reading

_MOST_PROGRAMS = 256


@dataclass(frozen=True, eq=False)
class _Program:
    """One object stands for all equal traces, so JAX's caches compare it by identity."""

    jaxpr: Jaxpr  # its constvars match `TracedFunction.constants`, its invars the arguments
    numbers: int  # how many of the constants, the last ones, were plain numbers in the function
    result_tree: Any
    mesh: jax.sharding.AbstractMesh
    reading: Reading

    def still_has(self, rules: Hashable) -> bool:
        """JAX may yet call this trace's reverse rules, and what they read may have changed."""
        calls = self.reading.calls
        return not any(call.is_reverse for call in calls) or self.reading.rules() == rules


_PROGRAMS: OrderedDict[Hashable, _Program] = OrderedDict()
_LOCK = threading.RLock()


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class TracedFunction:
    constants: tuple[Any, ...]
    program: _Program = field(metadata={"static": True})

    @staticmethod
    def of(function: Callable[..., object], *shapes: object) -> "TracedFunction":
        """Trace `function` on arguments that are pytrees of `jax.ShapeDtypeStruct`."""
        # The new lambda keeps JAX from answering with an earlier trace of `function`.
        trace = jax.make_jaxpr(lambda *arguments: function(*arguments), return_shape=True)
        closed, result = trace(*shapes)
        jaxpr, numbers = _with_numbers_as_constants(closed.jaxpr)
        tree, mesh, reading = (
            jax.tree.structure(result),
            jax.sharding.get_abstract_mesh(),
            Reading(),
        )
        structure, rules = reading.program(jaxpr), reading.rules()
        key = structure, rules, len(closed.consts), len(numbers), tree, mesh
        with _LOCK:
            program = _PROGRAMS.pop(key, None)
            if program is None or not program.still_has(rules):
                program = _Program(jaxpr, len(numbers), tree, mesh, reading)
            _PROGRAMS[key] = program
            if len(_PROGRAMS) > _MOST_PROGRAMS:
                _PROGRAMS.popitem(last=False)
        return TracedFunction((*closed.consts, *numbers), program)

    def __call__(self, *arguments: Any) -> Any:
        program = self.program
        first = len(self.constants) - program.numbers
        # Even a tangent of zero would make u**2.0 take the logarithm of u.
        constants = [*self.constants[:first], *lax.stop_gradient(self.constants[first:])]
        leaves = jax.tree.leaves(arguments)
        results = evaluate_as_traced(program.jaxpr, program.mesh, constants, leaves)
        return jax.tree.unflatten(program.result_tree, results)

    def uses_arguments(self) -> bool:
        jaxpr = self.program.jaxpr
        reached = set(jaxpr.invars)

        def any_reached(variables: Iterable[Var | Literal]) -> bool:
            return any(not isinstance(var, Literal) and var in reached for var in variables)

        for equation in jaxpr.eqns:
            if any_reached(equation.invars):
                reached.update(equation.outvars)
        return any_reached(jaxpr.outvars)


def _with_numbers_as_constants(jaxpr: Jaxpr) -> tuple[Jaxpr, list[np.ndarray]]:
    equations, results, lifted = _lifted(jaxpr)
    constants = [*jaxpr.constvars, *lifted]
    opened = jaxpr.replace(constvars=constants, eqns=equations, outvars=results)
    if not opened.constvars:  # From JAX 0.11 on, constants are the inputs that have a value.
        opened = ClosedJaxpr(opened, [None] * len(constants)).jaxpr
    return opened, list(lifted.values())


def _lifted(jaxpr: Jaxpr) -> tuple[list[JaxprEqn], list[Var], dict[Var, np.ndarray]]:
    """The equations and the results, with a new variable in place of each number."""
    lifted: dict[Var, np.ndarray] = {}

    def variable(operand: Any) -> Var:
        if not isinstance(operand, Literal):
            return operand
        kind: Any = operand.aval
        lifted[new := Var(kind)] = np.asarray(operand.val, kind.dtype)
        return new

    equations = []
    for equation in jaxpr.eqns:
        if equation.primitive is lax.cond_p and not equation.effects:
            equation, numbers = _with_numbers_as_operands(equation)
            lifted |= numbers
        if any(isinstance(operand, Literal) for operand in equation.invars):
            equation = equation.replace(invars=list(map(variable, equation.invars)))
        equations.append(equation)
    return equations, list(map(variable, jaxpr.outvars)), lifted


def _with_numbers_as_operands(choice: JaxprEqn) -> tuple[JaxprEqn, dict[Var, np.ndarray]]:
    """`lax.cond` or `jnp.piecewise`, with every branch taking the numbers of all."""
    parts = [_lifted(branch.jaxpr) for branch in choice.params["branches"]]
    numbers = {var: number for *_, lifted in parts for var, number in lifted.items()}
    branches = []
    for branch, (equations, results, _) in zip(choice.params["branches"], parts, strict=True):
        inputs = [*branch.jaxpr.invars, *numbers]
        jaxpr = branch.jaxpr.replace(invars=inputs, eqns=equations, outvars=results)
        branches.append(ClosedJaxpr(jaxpr, branch.consts))
    operands = {Var(var.aval): number for var, number in numbers.items()}
    params = choice.params | {"branches": tuple(branches)}
    return choice.replace(invars=[*choice.invars, *operands], params=params), operands
