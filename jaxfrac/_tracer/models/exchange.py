"""One storage zone with first-order exchange: transient storage, or the two-region model."""

from collections.abc import Mapping

import numpy as np

from jaxfrac._problem import Exchange
from jaxfrac._tracer.model import Model, Numbers, Parameter, Values

CAPACITY = Parameter(
    "capacity",
    lambda v: v >= 0,
    "is negative. Give 0 or more.",
    low=np.log(1e-6),
    high=np.log(1e9),
    unit="storage",
)
RATE = Parameter(
    "rate",
    lambda v: v >= 0,
    "is negative. Give 0 or more, in 1/time.",
    low=np.log(1e-7),
    high=np.log(1e4),
    unit="time",
)


class _Zone:
    holds_release = False

    def psi(self, s: Numbers, values: Values) -> Numbers:
        return s + values["capacity"] * values["rate"] * s / (s + values["rate"])

    def slopes(self, s: np.ndarray, values: Mapping[str, float]) -> dict[str, np.ndarray]:
        share = s / (s + values["rate"])
        return {"capacity": values["rate"] * share, "rate": values["capacity"] * share**2}

    def moments(self, values: Mapping[str, float]) -> tuple[float, float]:
        capacity, rate = values["capacity"], values["rate"]
        return (1 + capacity, 2 * capacity / rate) if rate else (1.0, 0.0)

    def for_solver(self, values: Mapping[str, float], filled: bool) -> Exchange:
        return Exchange(values["capacity"], values["rate"], filled)


EXCHANGE = Model(
    "exchange",
    (CAPACITY, RATE),
    starts=[
        {"capacity": 0.4, "rate": 0.15, "width": 0.8},
        {"capacity": 2.0, "rate": 1.0, "width": 0.5},
        {"capacity": 1.5, "rate": 0.3, "width": 0.25},
    ],
    nested={"classical": {"capacity": 0.0}},
    own={"alpha": 2.0},
    memory=_Zone(),
)
