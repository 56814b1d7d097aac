"""Run the command line in this process, where compiled functions are shared between tests."""

import io
from contextlib import redirect_stderr, redirect_stdout
from typing import NamedTuple

import pytest

from jaxfrac._cli import main


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


def run(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err), pytest.raises(SystemExit) as ended:
        main([str(argument) for argument in arguments])
    return Outcome(ended.value.code or 0, out.getvalue(), err.getvalue())


def refusal(*arguments):
    """The one line with which the command refuses `arguments`."""
    code, out, err = run(*arguments)
    assert code == 1, (code, out, err)
    assert out == ""
    assert len(err.splitlines()) == 1, err
    return err.strip()
