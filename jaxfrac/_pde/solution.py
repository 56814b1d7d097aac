"""What a solve returns."""

from dataclasses import dataclass, field

import jax
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from jaxfrac._arguments import is_traced
from jaxfrac._display.table import Table
from jaxfrac._jax.records import exportable
from jaxfrac._pde.status import reason_in_words, warnings_in_words


@exportable
@jax.tree_util.register_dataclass
@dataclass(frozen=True, repr=False, eq=False)
class Solution:
    """The result of `solve` or `solve_steady`; a pytree.

    A steady solution has no T axis, and `vmap` puts its own axis first on every array.

    Attributes:
        x: The nodes, (n + 1,).
        t: The saved times, (T,).
        u: The solution, (T, n + 1). NaN, with NaN derivatives, unless `ok`.
        mass: ∫ u dx by the trapezoidal rule, which the scheme conserves, (T,).
        ok: Whether the run succeeded.
        status: 0 if it did, else the number of the failure that `reason` describes.
        reason: "ok", or what failed and the remedy. Not available inside `jit`.
        warnings: Signs that the result is inaccurate, in words. Not available inside `jit`.
        iterations: Krylov iterations a linear solve, on average; 0 where the solve is direct.
        error_estimate: The exponential integrator's estimate of its relative error, else None.
        scheme, integrator, steps: The settings used; None where one does not apply.
    """

    x: Float[Array, " n+1"]
    t: Float[Array, "*T"]
    u: Float[Array, "*T n+1"]
    mass: Float[Array, "*T"]
    status: Int[Array, ""]
    iterations: Float[Array, ""]
    error_estimate: Float[Array, ""] | None
    _cautions: Int[Array, ""]
    scheme: str = field(metadata={"static": True})
    integrator: str | None = field(metadata={"static": True})
    steps: int | None = field(metadata={"static": True})

    @property
    def ok(self) -> Bool[Array, ""]:
        return self.status == 0

    @property
    def reason(self) -> str:
        return reason_in_words(self._concrete("reason", self.status))

    @property
    def warnings(self) -> list[str]:
        return warnings_in_words(self._concrete("warnings", self._cautions))

    @staticmethod
    def _concrete(name: str, value: Array) -> Array:
        if is_traced(value):
            raise ValueError(
                f"{name} is text, which does not exist inside jit or vmap. "
                "Use ok or status there, or return the solution and read it outside."
            )
        return value

    def _table(self) -> Table:
        if is_traced(self) or not isinstance(self.u, Array | np.ndarray):
            return Table(f"Solution(u={self.u!r}, scheme={self.scheme!r})", (), ())
        method = [
            self.scheme,
            self.integrator or "steady",
            f"{self.steps:,} steps" if self.steps else "",
        ]
        rows = [("method", ", ".join(filter(None, method)))]
        for name in ("x", "t", "u", "mass"):
            values = np.asarray(getattr(self, name))
            finite = values[np.isfinite(values)]
            span = (
                [f"{end:.6g}" for end in (finite.min(), finite.max())] if finite.size else ["NaN"]
            )
            rows.append((name, f"{' to '.join(dict.fromkeys(span))}, shape {values.shape}"))
        ok = bool(np.all(self.ok))
        notes = [f"Warning: {words}" for words in self.warnings]
        return Table(
            "Solution (ok)" if ok else "Solution (failed)",
            (),
            rows,
            notes if ok else [self.reason, *notes],
        )

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()
