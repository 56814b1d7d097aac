"""Figures need no screen, and draw users' text letter for letter."""

import pytest

from jaxfrac._display.figures import new_figure, plain
from jaxfrac._display.text import printable

pytestmark = pytest.mark.quick


def test_a_label_with_broken_mathematics_is_drawn_and_listed():
    figure = new_figure(figsize=(2, 2))
    axis = figure.subplots()
    axis.plot([0, 1], label=plain(r"_cost $\oops{$"))
    assert len(axis.legend().get_texts()) == 1
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_control_codes_do_not_reach_a_terminal():
    assert printable("a\x1b[31m\r\nµ\u202eb") == "a [31m µ b"
