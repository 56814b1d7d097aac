"""Time whole commands from cold: a new process, with its imports and compilation.

python experiments/benchmark_command.py [PATH/leaching.csv]
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import jax
import numpy as np
from timing import once

import jaxfrac as jf


def write_logger_file(path: Path) -> None:
    """10,000 timestamped readings of a pulse whose tail falls by four decades, with 3 % noise."""
    t = 1500 + 6.0 * np.arange(10_000)
    scale = (2.0 * t * abs(np.cos(np.pi * 1.6 / 2))) ** (1 / 1.6)
    c = 3000 * np.asarray(jf.stable_pdf((1400 - 0.5 * t) / scale, 1.6, -0.9)) / scale
    print(f"The logger file's tail spans {np.log10(c.max() / c[-1]):.1f} decades.")
    c = c * np.exp(np.random.default_rng(0).normal(0, 0.03, t.size))
    stamps = np.datetime64("2024-05-31T09:00:00") + t.astype("timedelta64[s]")
    rows = "".join(f"{stamp},{value:.5g}\n" for stamp, value in zip(stamps, c, strict=True))
    path.write_text(f"timestamp,dye (ppb)\n{rows}")


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    logger = ["fit", "logger.csv", "--distance=1400", "--released-at=9:00", "--weighting=log"]
    commands = {"--help": ["--help"], "fit, 10,000 rows": logger, "demo": ["demo"]}
    if len(sys.argv) > 1:
        step = ["--release=step", "--background=1", "--fix=amplitude=-1"]
        commands["fit, leaching.csv"] = ["fit", str(Path(sys.argv[1]).resolve()), *step]
        commands["the same with --plot"] = [*commands["fit, leaching.csv"], "--plot=fit.png"]
    with tempfile.TemporaryDirectory() as folder:
        write_logger_file(Path(folder, "logger.csv"))

        def run(arguments: list[str]) -> str:
            command = [sys.executable, "-m", "jaxfrac", *arguments]
            return subprocess.check_output(
                command, cwd=folder, stderr=subprocess.DEVNULL, encoding="utf-8"
            )

        for name, arguments in commands.items():
            seconds, output = once(lambda arguments=arguments: run(arguments))
            alpha = next((line for line in output.splitlines() if line.startswith("  alpha")), "")
            print(f"{name:22}{seconds:6.1f} s{alpha}")


if __name__ == "__main__":
    main()
