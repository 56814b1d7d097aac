"""A fit hears its own model, and no other thread."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import jaxfrac as jf
from jaxfrac._arguments import is_traced
from jaxfrac._jax import listening

pytestmark = pytest.mark.quick

X = np.linspace(0, 1, 9)


@pytest.mark.parametrize("warn", [listening.warn, warnings.warn])
def test_fits_in_two_threads_keep_their_own_warnings(warn):
    all_inside = threading.Barrier(3, timeout=60)

    def heard(name):
        def predict(params):
            if not is_traced(params):
                all_inside.wait()
                warn(f"from {name}")
                all_inside.wait()
            return params["k"] * X

        result = jf.fit(predict, 2 * X + 0.01 * np.cos(40 * X), {"k": 1.0})
        return [text for text in result.warnings if "from " in text]

    with warnings.catch_warnings(record=True) as shown, ThreadPoolExecutor(2) as pool:
        warnings.simplefilter("always", UserWarning)
        before = list(warnings.filters), warnings.showwarning
        fits = pool.map(heard, "ab")
        all_inside.wait()
        warn("meanwhile")
        all_inside.wait()
        assert list(fits) == [["At the optimum: from a"], ["At the optimum: from b"]]
        warn("later")
        assert (warnings.filters, warnings.showwarning) == before
    assert [(str(each.message), each.filename) for each in shown] == [
        ("meanwhile", __file__),
        ("later", __file__),
    ]


def test_only_a_listener_asks_for_a_finer_grid():
    with listening.listen(2) as listener:
        assert not listener.was_asked
        assert listening.refinement() == 2 and listener.was_asked
    assert listening.refinement() == 1
