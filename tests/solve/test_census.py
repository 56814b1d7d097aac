"""A few seeded cases of each family of everyday problems."""

import pytest

from experiments import census

USUAL = (census.near_the_release, census.pulsed_column)


@pytest.mark.parametrize(
    "family",
    [pytest.param(f, marks=() if f in USUAL else pytest.mark.slow) for f in census.FAMILIES],
)
def test_the_default_answer_is_right(family):
    verdicts = [census.try_case(family, 7, number) for number in range(4)]
    assert max(verdict.error for verdict in verdicts) < 0.01
    assert not any(verdict.has_warned for verdict in verdicts if verdict.error < 1e-4)
