"""The Laplace transform of a response downstream, for α = 2 or skew −1.

With q = ψ(s) + decay, the equation is solved by exp(−px), where p is the root of

    velocity · p + dispersion · p^α = q

in the right half-plane, and r is the slope of the left side there. Every response is that
exponential times whole powers of s, ψ, q, p, r and the velocity.
"""

from collections.abc import Mapping

import numpy as np
from jax import lax

from jaxfrac._tracer.model import Model, Numbers, Values
from jaxfrac._tracer.responses.powers import jump_slopes, jump_symbol, log, module_of, power, rise

_NEWTON_STEPS = 6
_SEARCHED = 1.45 ** np.arange(64)  # the real s, in 1/time, that bound the first arrival
_DELAY, _ARRIVAL = 60.0, 32.0  # before these times, less than exp(−this) of the tracer has come
_RAY, _RAY_NODES = np.exp(5j * np.pi / 8), 320

UNIFORM = {"psi": 1, "q": -1, "s": -1}  # a concentration that starts at 1 everywhere


def powers_of(model: Model, sampling: str, step: bool) -> dict[str, int]:
    """The powers that multiply exp(−px)."""
    if sampling == "flux":
        return {"s": -1} if step else {"velocity": -1}
    if sampling == "resident":
        return {"p": 1, "q": -1} | ({"velocity": 1, "s": -1} if step else {})
    if step:
        return {"psi": 1, "s": -1, "p": -1, "r": -1}
    return {"r": -1} | ({"psi": 1, "s": -1} if model.memory and model.memory.holds_release else {})


def terms_at(s: Numbers, model: Model, values: Values) -> dict[str, Numbers]:
    psi = model.memory.psi(s, values) if model.memory else s
    q = psi + values["decay"] if "decay" in values else psi
    p, r = root(q, values)
    return {"s": s, "psi": psi, "q": q, "p": p, "r": r, "velocity": values["velocity"]}


def product(first: Numbers, terms: Values, powers: Mapping[str, int]) -> Numbers:
    for name, exponent in powers.items():
        first = first * terms[name] if exponent > 0 else first / terms[name]
    return first


def symbol(p: Numbers, values: Values) -> tuple[Numbers, Numbers]:
    """The left side of the equation for p, and its slope."""
    alpha, velocity, dispersion = values["alpha"], values["velocity"], values["dispersion"]
    if "tempering" in values:
        jumps = jump_symbol(p, alpha, values["tempering"])
        slope = alpha * rise(p, values["tempering"], alpha - 1)
        return velocity * p + dispersion * jumps, velocity + dispersion * slope
    bend = dispersion * power(p, alpha - 1)
    return p * (velocity + bend), velocity + alpha * bend


def root(q: Numbers, values: Values) -> tuple[Numbers, Numbers]:
    """p and r. Below α = 2 the velocity must not be negative."""
    xp, velocity, dispersion = module_of(q), values["velocity"], values["dispersion"]
    if "alpha" not in values:
        r = xp.sqrt(velocity**2 + 4 * dispersion * q)
        total = r + xp.where(velocity < 0, -velocity, velocity)
        return xp.where(velocity < 0, total / (2 * dispersion), 2 * q / total), r
    if xp is np:
        p, steps = _rough_root(q, values), 1
    else:  # each step doubles the count of derivatives that are right
        p, steps = _rough_root(*lax.stop_gradient((q, dict(values)))), 2
    for _ in range(steps):
        left, r = symbol(p, values)
        p = p - (left - q) / r
    return p, symbol(p, values)[1]


def _rough_root(q: Numbers, values: Values) -> Numbers:
    """Newton's method on the logarithms, which are nearly linear in each other."""
    xp, alpha = module_of(q), values["alpha"]

    def improved(p: Numbers) -> Numbers:
        left, r = symbol(p, values)
        return p * power(q / left, left / (p * r))

    p = q / (values["velocity"] + values["dispersion"] ** (1 / alpha) * power(q, 1 - 1 / alpha))
    if xp is not np:
        return lax.fori_loop(0, _NEWTON_STEPS, lambda _, p: improved(p), p)
    for _ in range(2 * _NEWTON_STEPS):
        p, last = improved(p), p
        if not (abs(p - last) > 1e-4 * abs(p)).any():
            break
    return p


def arrival(x: Numbers, latest: Numbers, model: Model, values: Values) -> tuple[Numbers, Numbers]:
    """A delay to take out of the transform, and the later time before which the response is 0.

    Both are Chernoff's bounds, for each x ≥ 0. Without the delay no inversion could resolve a peak
    that is narrow beside its travel time.
    """
    xp = module_of(x, latest)
    s = _SEARCHED.astype(x.dtype) / latest
    psi = model.memory.psi(s, values) if model.memory else s
    # Decay is judged on what survives it, which comes earlier.
    q = xp.concatenate([1e-15 * psi[:1], psi]) + values.get("decay", 0.0)
    p = _rough_root(q, values) if "alpha" in values else root(q, values)[0]
    loss = x[..., None] * (p[1:] - p[0])
    delay, first = (xp.max((loss - depth) / s, axis=-1) for depth in (_DELAY, _ARRIVAL))
    return xp.maximum(delay, 0.0), xp.maximum(first, 0.0)


def rays(nearest: Numbers, shortest: Numbers) -> tuple[Numbers, Numbers]:
    """Nodes p and weights for ∫ dp / 2πi, which inverts in space at x < 0 below α = 2.

    Jumps leave a heavy tail there, and no single root gives it. So the path is turned to two rays
    on which exp(−px) decays; for a velocity of 0 or more, no root lies on the way. The nodes reach
    from far below `nearest`, the least |p| that matters, to serve every |x| from `shortest` up.
    """
    xp = module_of(nearest, shortest)
    low, high = xp.log(1e-10 * nearest), xp.log(94 / shortest)
    lengths = xp.exp(xp.linspace(low, high, _RAY_NODES))
    p = xp.concatenate([lengths * _RAY, lengths / _RAY])
    return p, p * np.repeat([1, -1], _RAY_NODES) * (high - low) / (_RAY_NODES - 1) / (2j * np.pi)


def log_slopes(
    x: np.ndarray,
    terms: Mapping[str, np.ndarray],
    powers: Mapping[str, int],
    model: Model,
    values: Mapping[str, float],
) -> dict[str, Numbers]:
    """The derivative of the transform's logarithm in each parameter but skew."""
    p, r, dispersion = terms["p"], terms["r"], values["dispersion"]
    alpha, tempering = values.get("alpha", 2.0), values.get("tempering", 0.0)
    bend = (r - values["velocity"]) / (alpha * dispersion)  # p^(α − 1), if not tempered
    in_p = powers["p"] / p - x if "p" in powers else -x
    if "r" in powers:  # only on the open line, where tempering has a law of its own
        in_p = in_p - alpha * (alpha - 1) * dispersion * bend / (p * r)
    in_q = in_p / r

    jumps, *in_shape = jump_slopes(p, alpha, tempering) if tempering else (p * bend,)
    slopes = {"velocity": -p * in_q, "dispersion": -jumps * in_q}
    if "velocity" in powers:
        slopes["velocity"] += powers["velocity"] / values["velocity"]
    if tempering:
        slopes["alpha"], slopes["tempering"] = (-dispersion * each * in_q for each in in_shape)
    elif "alpha" in values:
        slopes["alpha"] = -dispersion * jumps * log(p) * in_q
    if "r" in powers:
        slopes["velocity"] -= 1 / r
        slopes["dispersion"] -= alpha * bend / r
        if "alpha" in values:
            slopes["alpha"] -= dispersion * bend * (1 + alpha * log(p)) / r
    if model.memory:
        in_psi = in_q + sum(powers[name] / terms[name] for name in ("psi", "q") if name in powers)
        slopes |= {n: each * in_psi for n, each in model.memory.slopes(terms["s"], values).items()}
    return slopes
