"""The flags of `jaxfrac fit` that describe the model, and the fit of one curve.

The command's signature imports this file, so it imports JAX only inside its functions.
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from jaxfrac._cli.terminal import option
from jaxfrac._display.text import quoted

if TYPE_CHECKING:
    from jaxfrac._tables import TracerData
    from jaxfrac._tracer import TracerFit

Release = Annotated[str | None, option("pulse|step", "A pulse, unless --duration is given.")]
Duration = Annotated[float | None, option("T", "How long a step input lasted.")]
Fix = Annotated[
    list[str] | None,
    option("NAME=VALUE", "Hold alpha, skew, velocity, dispersion or amplitude. Repeatable."),
]
Background = Annotated[str, option("NUMBER|fit", "The reading without tracer; 0 by default.")]
Weighting = Annotated[str, option("uniform|sqrt|log", "sqrt and log give the tail more weight.")]


@dataclass(frozen=True)
class ModelOptions:
    """The checked values of the model's flags, which all curves of a command share."""

    settings: dict[str, Any]  # keywords of `fit_tracer`
    release_given: bool

    @property
    def keeps_early(self) -> bool:
        """Whether the fit has a use for readings from before the release."""
        return self.settings["background"] == "fit"


@dataclass(frozen=True)
class FittedCurve:
    data: "TracerData"
    options: ModelOptions
    fit: "TracerFit"


def model_options(
    *,
    release: str | None,
    duration: float | None,
    fix: list[str] | None,
    background: str,
    weighting: str,
) -> ModelOptions:
    from jaxfrac._arguments import as_choice, as_number

    if duration is not None:
        as_number("--duration", duration)
    kind = release or ("pulse" if duration is None else "step")
    settings = {
        "release": as_choice("--release", kind.lower(), ("pulse", "step")),
        "duration": duration,
        "fixed": _parse_fixed(fix or []),
        "background": _parse_background(background),
        "weighting": as_choice("--weighting", weighting.lower(), ("uniform", "sqrt", "log")),
    }
    return ModelOptions(settings, release_given=bool(release))


def fit_curve(data: "TracerData", options: ModelOptions, *, progress: bool) -> FittedCurve:
    """Raises `ValueError` for a curve that cannot be fitted."""
    from jaxfrac._tracer import fit_tracer

    fit = fit_tracer(
        data.x, data.t, data.c, sigma=data.sigma, progress=progress, **options.settings
    )
    return FittedCurve(data, options, fit)


def _parse_number(text: str) -> float | None:
    try:
        number = float(text.replace("−", "-"))
    except ValueError:
        return None
    return number if math.isfinite(number) else None


def _parse_background(text: str) -> float | str:
    background = "fit" if text.strip().lower() == "fit" else _parse_number(text)
    if background is None:
        raise ValueError(f"--background {quoted(text)} is not allowed. Give a number, or fit.")
    return background


def _parse_fixed(assignments: list[str]) -> dict[str, float]:
    fixed: dict[str, float] = {}
    for assignment in assignments:
        name, _, text = assignment.partition("=")
        name, number = name.strip().lower(), _parse_number(text)
        if number is None:
            raise ValueError(
                f"--fix {quoted(assignment)} is not NAME=VALUE. Write, for example, "
                "--fix alpha=1.5 --fix skew=-1."
            )
        if fixed.setdefault(name, number) != number:
            raise ValueError(f"--fix gives {quoted(name)} two values. Give it once.")
    return fixed
