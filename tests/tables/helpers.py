"""One small curve, and a reader for any spelling of it."""

import numpy as np

import jaxfrac as jf

T = [0.5, 1.25, 2.0, 3.5, 4.0, 5.75, 6.0, 8.0]
C = [0.0, 0.02, 0.45, 0.9, 1.125, 0.6, 0.25, 0.004]


def lines(pattern):
    rows = enumerate(zip(T, C, strict=True))
    return "".join(pattern.format(i=i, t=t, c=c) + "\n" for i, (t, c) in rows)


def pulse(rows=40):
    """A well-sampled pulse of height 30 on a baseline of 100, at the times 1, 2, …"""
    t = np.arange(1, rows + 1) / (rows / 4)
    noise = np.random.default_rng(0).normal(0, 0.1, rows)
    return (100 + 30 * np.exp(-((t - 1.2) ** 2) * 4 / t) + noise).round(2)


def numbered(values):
    return "time,conc\n" + "".join(f"{i},{c}\n" for i, c in enumerate(values, 1))


def read(folder, content, **options):
    path = folder / "data.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return jf.read_tracer(path, **{"distance": 1400.0, **options})
