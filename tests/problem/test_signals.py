import pickle

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxfrac as jf

pytestmark = pytest.mark.quick


@given(st.integers(0, 10**6))
def test_a_series_passes_through_its_values(seed):
    random = np.random.default_rng(seed)
    times, values = np.cumsum(random.uniform(0.01, 1, 8)), random.normal(size=8)
    t = np.concatenate([times, random.uniform(-1, 9, 40)])
    np.testing.assert_allclose(
        jf.Series(times, values)(t), np.interp(t, times, values, 0, 0), atol=1e-13
    )
    held = np.append(0, values)[np.searchsorted(times, t, side="right")]
    np.testing.assert_array_equal(jf.Series(times, values, "step")(t), held)


def test_a_pulse_is_on_from_its_start_until_its_end():
    pulse = pickle.loads(pickle.dumps(jf.Pulse(3, 2, start=1)))
    assert pulse(np.array([0.9, 1, 2.9, 3])).tolist() == [0, 3, 3, 0]
    assert jax.tree.leaves(jf.Dirichlet(pulse)) == [3, 2, 1]


def test_bad_traced_numbers_give_nan():
    assert np.isnan(jax.jit(lambda d: jf.Pulse(1, d)(5.0))(-1.0))
    assert np.isnan(jax.jit(lambda t: jf.Series(t, [1, 2])(5.0))(np.array([2.0, 1.0])))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: jf.Pulse(1, -2), r"duration = -2\.0 is negative"),
        (lambda: jf.Series([0, 1, 1], [1, 2, 3]), r"times\[2\] = 1\.0 is not after"),
        (lambda: jf.Series([0, 1], [1, 2, 3]), "2 entries and values has 3"),
        (lambda: jf.Series([0, 1], [1, np.nan]), r"values\[1\] = nan"),
        (lambda: jf.Series([0, 1], [1, 2], "steps"), "Did you mean 'step'"),
        (lambda: jf.Series(np.arange(2).astype("timedelta64[s]"), [1, 2]), "timedelta64"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(ValueError, match=message):
        make()
