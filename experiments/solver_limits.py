"""Two limits of the solver: its order beside a singular end, and the reach of float32.

python experiments/solver_limits.py
"""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import gamma

import jaxfrac as jf


def singular_end_orders() -> None:
    """A constant source between absorbing ends, where u is a multiple of (x(1 − x))^(α/2)."""
    print("scheme, α: order of the largest error, order at the centre (n = 512 to 1024)")
    for scheme in ("shifted2", "compact4"):
        for alpha in (1.2, 1.5, 1.8):
            problem = jf.Problem(alpha=alpha, k_left=0.5, k_right=0.5, source=lambda x, t: 1.0)
            errors = []
            for n in (512, 1024):
                solution = jf.solve_steady(problem, n=n, scheme=scheme)
                shape = (solution.x * (1 - solution.x)) ** (alpha / 2)
                error = np.abs(solution.u + shape / (gamma(1 + alpha) * np.cos(np.pi * alpha / 2)))
                errors.append([error.max(), error[n // 2]])
            largest, centre = np.log2(np.divide(*errors))
            print(f"{scheme}, {alpha}: {largest:.2f}, {centre:.2f}")


def float32_reach() -> None:
    print("n: float32's error as a part of the largest value, for α = 1.5 and 2 (200 steps)")
    for n in (64, 256, 1024, 4096, 16_384, 65_536, 262_144):
        cells = []
        for alpha in (1.5, 2.0):
            problem = jf.Problem(
                alpha=alpha, k_left=1, k_right=0.3, initial=lambda x: jnp.exp(-200 * (x - 0.5) ** 2)
            )
            exact = np.asarray(jf.solve(problem, 0.1, n=n).u)
            with jax.enable_x64(False), warnings.catch_warnings(action="ignore"):
                single = jf.solve(problem, 0.1, n=n)
                error = np.abs(np.asarray(single.u) - exact).max() / exact.max()
                cells.append(
                    f"{error:.0e}{', warns' * bool(single.warnings)}" if single.ok else "fails"
                )
        print(f"{n}: {'; '.join(cells)}")


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    singular_end_orders()
    float32_reach()
