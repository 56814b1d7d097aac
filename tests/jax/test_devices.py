"""`shard_map`, `make_mesh`, `set_mesh` and progress bars, with JAX's default settings."""

import subprocess
import sys
from pathlib import Path

import pytest


def on_two_devices(*checks):
    """The lines that these checks write to standard error."""
    worker = Path(__file__).with_name("devices_worker.py")
    result = subprocess.run([sys.executable, worker, *checks], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return [line for line in result.stderr.splitlines() if "Solving" in line]


@pytest.mark.quick
def test_loops_of_every_kind_sweeps_and_bars():
    bars = on_two_devices("loops", "sweeps", "bars")
    assert len(bars) >= 3 and all("100%" in bar for bar in bars)


@pytest.mark.slow
def test_the_solver_and_its_gradients():
    bars = on_two_devices("solver", "solver_bars")
    assert len(bars) >= 2 and all("100%" in bar for bar in bars)
