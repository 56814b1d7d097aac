"""What `fit_tracer` returns: it predicts, plots, and hands its model to the solver."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import jax
import numpy as np
from jaxtyping import ArrayLike

from jaxfrac._display.table import Table
from jaxfrac._display.tracer import Curve, tracer_figure
from jaxfrac._fitting.result import Fit, rounded, span
from jaxfrac._tracer.model import ALPHA, NAMES, plume_lag, plume_scale
from jaxfrac._tracer.readings import as_points
from jaxfrac._tracer.search import Search

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from jaxfrac._pde import Problem

_VERDICTS = {
    "fractional": "The data support fractional transport: α = 2 fits worse than noise can explain.",
    "classical": "The data support the classical model (α = 2): a lower α fits no better than "
    "noise can explain.",
    "undetermined": "The model is not determined: these data cannot settle the kind of transport.",
}
_DRAWN_CURVES = 24
_PADDING = 8.0  # plume scales between the plume and an end of the solver's domain


@dataclass(frozen=True, eq=False, repr=False)
class TracerFit(Fit):
    """The result of `fit_tracer`: a `Fit` of the fractional model, and the classical one.

    `params` holds alpha, skew, velocity, dispersion and amplitude, and background if it was fitted.
    A fixed parameter has a standard error of 0. Dispersion is in units of length^α / time.

    Attributes:
        classical: the fit with α = 2, itself a `TracerFit`, whose own `classical` is `None`.
        verdict: "fractional" if α < 2 lowers the SSR by more than autocorrelated noise would;
            "classical" if it does not; "undetermined" if the data are too poor to tell.
    """

    classical: "TracerFit | None"
    verdict: str
    _search: Search
    _values: np.ndarray

    def predict(self, x: ArrayLike, t: ArrayLike) -> np.ndarray:
        """The fitted concentration, background included, at the broadcast points (x, t)."""
        with jax.enable_x64(True):
            x, t = as_points(x=x, t=t)
        model = self._search.release.concentration(self._values, x.ravel(), t.ravel())[0]
        return model.reshape(x.shape)

    def problem(self, domain: tuple[float, float] | None = None) -> "Problem":
        """The fitted model as a `Problem`, for `solve` or `sample`, or to change and build on.

            k_left = dispersion · (1 + skew)/2,     k_right = dispersion · (1 − skew)/2

        The default domain holds the readings and the plume up to the last reading, with room for
        the ends not to matter. A narrow plume needs a large `n` on it.

        Raises `ValueError` for a release with a duration, or a domain without the release at 0.
        """
        from jaxfrac._pde import Dirichlet, Front, PointMass, Problem

        release = self._search.release
        if release.duration is not None:
            raise ValueError(
                f"A release with duration = {release.duration:g} has no Problem: it is the "
                "difference of two fronts that start at different times, and a Problem has one "
                "initial state. Use predict, or solve a step twice and subtract."
            )
        alpha, skew, velocity, dispersion, amplitude, background = map(float, self._values)
        upstream = background + amplitude * release.step
        return Problem(
            alpha=alpha,
            k_left=dispersion * (1 + skew) / 2,
            k_right=dispersion * (1 - skew) / 2,
            velocity=velocity,
            domain=self._domain() if domain is None else domain,
            initial=Front(0.0, upstream, background)
            if release.step
            else PointMass(0.0, amplitude, background=background),
            left=Dirichlet(upstream),
            right=Dirichlet(background),
        )

    def _domain(self) -> tuple[float, float]:
        alpha, skew, velocity, dispersion = self._values[:4]
        readings = self._search.readings
        times = np.linspace(0, readings.t.max(), 50)
        scales = plume_scale(alpha, dispersion, times)
        bulk = velocity * times - plume_lag(alpha, skew) * scales
        places, padding = np.concatenate([bulk, readings.x]), _PADDING * scales[-1]
        return float(places.min() - padding), float(places.max() + padding)

    def plot(
        self,
        *,
        position_label: str = "x",
        time_label: str = "t",
        value_label: str = "concentration",
    ) -> "Figure":
        """A Matplotlib figure of the data, both models and the residuals, on linear and log axes.

        Save it with `savefig`. The labels are plain text.
        """
        readings = self._search.readings
        fits = [self] if self.classical is None else [self, self.classical]
        curves = []
        labels = np.unique(readings.curve)
        for label in labels[
            np.unique(np.linspace(0, labels.size - 1, _DRAWN_CURVES).round()).astype(int)
        ]:
            part = readings.take(readings.curve == label)
            along, across = (part.x, part.t) if readings.snapshots else (part.t, part.x)
            if np.ptp(across):  # scattered points have no line between them to follow
                line, name, points = along, "readings", (part.x, part.t)
            else:
                line = np.union1d(
                    np.linspace(along[0], along[-1], 300), along[:: 1 + along.size // 200]
                )
                name = f"{time_label if readings.snapshots else position_label} = {across[0]:g}"
                points = (line, across[0]) if readings.snapshots else (across[0], line)
            models = [fit.predict(*points) for fit in fits]
            residuals = [fit.residuals.ravel()[part.row] for fit in fits]
            curves.append(Curve(name, along, part.c, line, models, residuals))
        weighted = "" if readings.weighting == "uniform" else "weighted "
        figure = tracer_figure(
            curves,
            [fit._model_name() for fit in fits],
            position_label if readings.snapshots else time_label,
            value_label,
            f"{weighted}residual",
        )
        if len(curves) < labels.size:
            figure.axes[0].set_title(f"{len(curves)} of {labels.size} curves")
        return figure

    def _model_name(self) -> str:
        kind = "classical" if self.classical is None else "fractional"
        return f"{kind}, α = {self._values[ALPHA]:.3g}"

    def _table(self) -> Table:
        search = self._search
        header = ["parameter", "estimate", "std. error", "95 % interval"]
        rows = [
            self._rows(name)[0] if free else [name, f"{value:g}", "fixed", ""]
            for name, value, free in zip(NAMES, self._values, search.free, strict=True)
            if name in self.params or value
        ]
        notes = [self._quality()]
        if (classical := self.classical) is not None:
            header.append("classical (α = 2)")
            for row, value in zip(rows, classical._values, strict=False):
                row.append(
                    "" if row[0] == "skew" else rounded(value, classical.stderr.get(row[0], 0))
                )
            notes += [f"Classical model: {classical._quality()}", _VERDICTS[self.verdict]]
            if self.verdict == "classical":
                fitted = [name for name, error in classical.stderr.items() if error > 0]
                spans = [f"{name} {span(*classical.intervals[name])}" for name in fitted]
                notes += [f"Its 95 % intervals: {', '.join(spans)}."] if spans else []
        release = "step" if search.release.step else "pulse"
        if search.release.duration is not None:
            release += f" of duration {search.release.duration:g}"
        title = f"Tracer fit to {self.residuals.size:,} readings: {release}"
        title += f", {search.readings.weighting} weighting"
        return Table(title, header, rows, [*notes, *self._warning_lines()])
