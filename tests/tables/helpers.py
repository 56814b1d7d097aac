"""One small curve, and a reader for any spelling of it."""

from jaxfrac._tables import TracerOptions, read_one

T = [0.5, 1.25, 2.0, 3.5, 4.0, 5.75, 6.0, 8.0]
C = [0.0, 0.02, 0.45, 0.9, 1.125, 0.6, 0.25, 0.004]


def lines(pattern):
    rows = enumerate(zip(T, C, strict=True))
    return "".join(pattern.format(i=i, t=t, c=c) + "\n" for i, (t, c) in rows)


def read(folder, content, **options):
    path = folder / "data.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_one(path, TracerOptions(**{"distance": 1400.0, **options}))
