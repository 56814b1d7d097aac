"""The flags of `jaxfrac fit` that describe the model, and the fit of one curve.

The command's signature imports this file, so it imports JAX only inside its functions.
"""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from jaxfrac._cli.terminal import option
from jaxfrac._display.text import printable, quoted

if TYPE_CHECKING:
    from jaxfrac._tables import TracerData
    from jaxfrac._tracer import TracerFit, TracerRanking

Model = Annotated[
    str,
    option(
        "NAME|all",
        "stable by default; classical, tempered-stable, caputo, exchange, power-law, "
        "tempered-power-law, or stable+ one of the last three. all compares them.",
        "--model",
    ),
]
Sampling = Annotated[
    str | None,
    option("open-line|resident|flux", "Below an inlet: resident for a probe, flux for effluent."),
]
Release = Annotated[str | None, option("pulse|step", "A pulse, unless --duration is given.")]
Duration = Annotated[str | None, option("T|fit", "How long a step input lasted.")]
Inflow = Annotated[Path | None, option("FILE", "A curve measured upstream, in place of a release.")]
InflowAt = Annotated[float | None, option("X", "The station of this file that is the inflow.")]
Fix = Annotated[
    list[str] | None,
    option("NAME=VALUE", "Hold a parameter, such as amplitude=1, or give a decay. Repeatable."),
]
Background = Annotated[str, option("NUMBER|fit|drift", "The reading without tracer; 0 by default.")]
Weighting = Annotated[str, option("uniform|sqrt|log", "sqrt and log give the tail more weight.")]
Mass = Annotated[float | None, option("M", "The tracer's mass, for the discharge by dilution.")]


@dataclass(frozen=True)
class ModelOptions:
    """The checked values of the model's flags, which all curves of a command share."""

    settings: dict[str, Any]  # keywords of `fit_tracer`, but for the inflow; the model may be "all"
    release_given: bool
    inflow: Path | None = None
    inflow_at: float | None = None
    mass: float | None = None

    @property
    def has_inflow(self) -> bool:
        return self.inflow is not None or self.inflow_at is not None

    @property
    def keeps_early(self) -> bool:
        """Whether the fit has a use for readings from before the release."""
        return isinstance(self.settings["background"], str)

    def origin(self, released_at: str | None) -> str | None:
        """--released-at for the reader. With an inflow any origin of time will do."""
        return "fit" if released_at is None and self.has_inflow else released_at


@dataclass(frozen=True)
class FittedCurve:
    data: "TracerData"
    options: ModelOptions
    fit: "TracerFit"
    ranking: "TracerRanking | None" = None  # of which `fit` is the best
    inflow: str = ""  # an account of it


def model_options(
    *,
    model: str,
    sampling: str | None,
    release: str | None,
    duration: str | None,
    released_at: str | None,
    inflow: Path | None,
    inflow_at: float | None,
    fix: list[str] | None,
    background: str,
    weighting: str,
    mass: float | None,
) -> ModelOptions:
    from jaxfrac._arguments import as_choice, as_number, require
    from jaxfrac._tracer.models import MODELS
    from jaxfrac._tracer.setup import SAMPLINGS

    for flag, number in (("--inflow-at", inflow_at), ("--mass", mass)):
        if number is not None:
            as_number(flag, number)
    if mass is not None:
        require("--mass", mass, lambda v: v > 0, "is not positive. Give the mass of the tracer.")
    given = {"--inflow": inflow, "--inflow-at": inflow_at, "--duration": duration}
    given |= {} if duration is not None else {"--release": release}
    if len(inputs := [flag for flag, value in given.items() if value is not None]) > 1:
        raise ValueError(f"{inputs[0]} and {inputs[1]} both describe the input. Leave one out.")

    kind = release or ("pulse" if duration is None else "step")
    default = "open-line" if inflow is None and inflow_at is None else "flux"
    settings = {
        "release": as_choice("--release", kind.lower(), ("pulse", "step")),
        "duration": None if duration is None else _number_or("--duration", duration, "fit"),
        "fixed": _parse_fixed(fix or []),
        "background": _number_or("--background", background, "fit", "drift"),
        "weighting": as_choice("--weighting", weighting.lower(), ("uniform", "sqrt", "log")),
        "model": as_choice("--model", model.strip().lower(), (*MODELS, "all")),
        "sampling": as_choice("--sampling", (sampling or default).lower(), SAMPLINGS),
        # The reader takes any other time of release off the file's clock.
        "released_at": "fit" if (released_at or "").strip().lower() == "fit" else 0.0,
    }
    return ModelOptions(settings, bool(release), inflow, inflow_at, mass)


def fit_curve(data: "TracerData", options: ModelOptions, *, progress: bool) -> FittedCurve:
    """Raises `ValueError` for a curve that cannot be fitted."""
    from jaxfrac._cli.fit_inflow import with_inflow
    from jaxfrac._tracer import compare_tracer, fit_tracer

    settings: dict[str, Any] = options.settings | {"progress": progress}
    account = ""
    if options.has_inflow:
        source = options.inflow, options.inflow_at
        data, settings["inflow"], account = with_inflow(data, *source, settings["background"])
    if settings["model"] != "all":
        fit = fit_tracer(data.x, data.t, data.c, sigma=data.sigma, **settings)
        return FittedCurve(data, options, fit, inflow=account)
    del settings["model"]
    ranking = compare_tracer(data.x, data.t, data.c, sigma=data.sigma, **settings)
    return FittedCurve(data, options, ranking.best, ranking, account)


def _parse_number(text: str) -> float | None:
    try:
        number = float(text.replace("−", "-"))
    except ValueError:
        return None
    return number if math.isfinite(number) else None


def _number_or(flag: str, text: str, *words: str) -> float | str:
    value = text.strip().lower() if text.strip().lower() in words else _parse_number(text)
    if value is None:
        choices = ", or ".join(words)
        raise ValueError(
            f"{flag} = {printable(text[:60])} is not allowed. Give a number, or {choices}."
        )
    return value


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
