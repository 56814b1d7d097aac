"""The solver on `fit.problem()`, against the fitted curve."""

import numpy as np
import pytest

import jaxfrac as jf
from jaxfrac._tracer.models import MODELS
from jaxfrac._tracer.setup import SAMPLINGS
from tests.tracer.helpers import in_numpy, params_of

T = np.linspace(1, 12, 30)
INFLOW = jf.Series([0.5, 1, 2.5, 4], [0, 2, 0.5, 0.2])


def held_fit(model, sampling, release="pulse", inflow=None, **more):
    params = params_of(model, dispersion=0.06, amplitude=3.0, **more)
    c = in_numpy(2, T, params, model, sampling, release, inflow)
    options = {"model": model, "sampling": sampling, "release": release, "inflow": inflow}
    return jf.fit_tracer(2, T, c, fixed=params, **options), c


def assert_agrees(fit, c):
    assert abs(jf.sample(fit.problem(), 2.0, T) - c).max() < 1e-3 * np.ptp(c)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "sampling", "release"),
    [
        (model, SAMPLINGS[(i + 2) % 3], ("pulse", "step")[i % 2])  # each takes seconds to compile
        for i, model in enumerate(MODELS)
    ],
)
def test_every_model(model, sampling, release):
    assert_agrees(*held_fit(model, sampling, release))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "sampling", "options"),
    [
        ("exchange", "resident", {"release": "step", "duration": 1.5, "background": 2}),
        ("power-law", "flux", {"inflow": INFLOW, "decay": 0.1, "background": 2}),
        ("exchange", "open-line", {"decay": 0.1, "background": 2}),
        ("exchange", "open-line", {"release": "step", "decay": 0.1}),
        ("stable", "open-line", {"release": "step", "decay": 0.1, "skew": 0.5}),
    ],
)
def test_inputs_backgrounds_and_decay(model, sampling, options):
    assert_agrees(*held_fit(model, sampling, **options))


def test_an_inlet_takes_the_whole_pulse():
    problem = held_fit("exchange", "resident")[0].problem()
    pulse, store = problem.left.inward, problem.memory
    assert pulse.value * pulse.duration == pytest.approx(3)
    assert (problem.domain[0], store.capacity, store.rate) == (0, 0.4, 0.6)


@pytest.mark.parametrize(
    ("model", "sampling", "options", "message"),
    [
        ("exchange", "open-line", {"release": "step", "duration": 1}, "two fronts"),
        ("power-law", "open-line", {"background": 1}, "Subtract the background"),
        ("classical", "flux", {"background_slope": 0.1}, "drifts"),
        ("classical", "flux", {"inflow": jf.Pulse(1, 2, -1)}, "starts before t = 0"),
    ],
)
def test_refusals(model, sampling, options, message):
    with pytest.raises(ValueError, match=message):
        held_fit(model, sampling, **options)[0].problem()
