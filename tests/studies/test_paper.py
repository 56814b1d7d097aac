"""The paper's 78 errors, recomputed, and the fourth order that it does not reach."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import jaxfrac._studies as studies
from jaxfrac import convergence
from jaxfrac._studies import PAPER_TABLES
from tests.cli.helpers import run


@cache
def computed(index):
    return convergence(**PAPER_TABLES[index].arguments)


@pytest.fixture
def computed_once(monkeypatch):
    """Let the command reuse the tables that this file computes."""
    arguments = [table.arguments for table in PAPER_TABLES]
    monkeypatch.setattr(
        studies, "convergence", lambda chunk_size, **given: computed(arguments.index(given))
    )


def test_the_coarsest_grids_of_the_last_table():
    table = convergence(**PAPER_TABLES[3].arguments | {"n": (16, 32)}, chunk_size=1)
    printed = [PAPER_TABLES[3].printed[n] for n in (16, 32)]
    np.testing.assert_allclose(table.errors.T, printed, rtol=1e-3)


@pytest.mark.slow
def test_all_78_printed_errors_and_the_command(computed_once, monkeypatch):
    entries = 0
    for index, round_off in enumerate([3e-10, 3e-10, 2e-14, 2e-14]):
        printed = np.array(list(PAPER_TABLES[index].printed.values())).T
        np.testing.assert_allclose(computed(index).errors, printed, rtol=1e-3, atol=round_off)
        assert computed(index).warnings == []
        entries += printed.size
    assert entries == 78
    assert computed(3).steps.tolist() == [64, 181, 512, 1448, 4096, 11585]

    code, out, _ = run("tables")
    assert code == 0 and out.endswith("All 78 entries agree with the paper.\n")
    assert "4.8893e-01  4.8893e-01" in out and "≠" not in out

    first = PAPER_TABLES[0]
    wrong = replace(first, printed={**first.printed, 16: (0.49, *first.printed[16][1:])})
    monkeypatch.setattr(studies, "PAPER_TABLES", (wrong,))
    code, out, err = run("tables")
    assert code == 1 and "4.8893e-01 ≠" in out and "1 of 21 entries" in err


@pytest.mark.slow
def test_compact4_has_order_4():
    study = {"scheme": "compact4", "n": (32, 64, 128), "steps": lambda n: n**2}
    table = convergence(**PAPER_TABLES[3].arguments | study)
    assert (abs(table.orders[1:, -1] - 4) < 0.05).all()
    # From dense implementations. At α = 1.1 these grids are still on the way to order 4.
    np.testing.assert_allclose(table.errors[0], [8.6201e-09, 6.4640e-10, 4.3995e-11], rtol=1e-3)
    np.testing.assert_allclose(table.errors[1], [1.3216e-08, 8.6600e-10, 5.5334e-11], rtol=1e-3)
