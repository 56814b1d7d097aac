"""Problem files: the arguments of `Problem` and `solve`, under the same names, in TOML."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from jaxfrac._arguments import as_choice, as_count
from jaxfrac._display.text import quoted
from jaxfrac._files.formulas import parse_formula
from jaxfrac._files.toml import as_toml, read_toml
from jaxfrac._problem import Dirichlet, Flux, Front, Outflow, PointMass, Problem
from jaxfrac._tables.errors import prefixed

PROBLEM_FORMAT_VERSION = 1

_COEFFICIENTS = ("k_left", "k_right", "velocity", "decay")
_TYPES: dict[str, tuple[type, ...]] = {
    "initial": (PointMass, Front),
    "left": (Dirichlet, Flux, Outflow),
    "right": (Dirichlet, Flux, Outflow),
}
_PROBLEM_KEYS = [field.name for field in dataclasses.fields(Problem)]
_TIME_KEYS = ("t_end", "steps", "save_at", "smoothing", "integrator", "tolerance")
_KEYS = ("format_version", *_PROBLEM_KEYS, "n", "scheme", "allow_unstable", *_TIME_KEYS, "steady")


@dataclasses.dataclass(frozen=True)
class ProblemFile:
    problem: Problem
    options: dict[str, Any]  # the keywords of `solve`, or of `solve_steady`
    steady: bool
    entries: dict[str, Any]  # as the file gives them


def starter_text() -> str:
    return resources.files(__package__).joinpath("starter.toml").read_text(encoding="ascii")


def read_problem(path: Path) -> ProblemFile:
    """The problem in `path`. An error names the file, the key and the remedy."""
    with prefixed(f"{path}: "):
        return from_entries(read_toml(path))


def from_entries(entries: Mapping[str, Any]) -> ProblemFile:
    _check_keys(entries)
    reader = _Values()
    # In this order, a formula can use the coefficients that are numbers.
    values = {key: reader.read(key, entries[key]) for key in _KEYS[1:] if key in entries}
    steady = values.pop("steady", False)
    for key in _TIME_KEYS:
        if steady and key in values:
            raise ValueError(f"{key} has no meaning with steady = true. Remove one of them.")
    if not steady and "t_end" not in values:
        raise ValueError("t_end is missing. Add a line such as t_end = 1.0, or steady = true.")
    problem = Problem(**{key: values.pop(key) for key in _PROBLEM_KEYS if key in values})
    lengths = [len(entries[key]) for key in _profiles(entries)]
    if lengths and "n" not in values:
        values["n"] = lengths[0] - 1
    return ProblemFile(problem, values, steady, dict(entries))


def on_grid(file: ProblemFile, n: int, steps: int | None) -> ProblemFile:
    """The same problem on another grid, with any node values interpolated."""
    entries: dict[str, Any] = file.entries | {"n": n} | ({"steps": steps} if steps else {})
    for key in _profiles(entries):
        nodes = np.linspace(0, 1, len(entries[key]))
        values = [_Values().number(key, value) for value in entries[key]]
        entries[key] = np.interp(np.linspace(0, 1, n + 1), nodes, values).tolist()
    return from_entries(entries)


def _profiles(entries: Mapping[str, Any]) -> list[str]:
    return [key for key in (*_COEFFICIENTS, "initial") if isinstance(entries.get(key), list)]


def _check_keys(entries: Mapping[str, Any]) -> None:
    version = as_count("format_version", entries.get("format_version", 1), 1)
    if version > PROBLEM_FORMAT_VERSION:
        raise ValueError(
            f"format_version = {version} is newer than this jaxfrac, which reads up to "
            f"{PROBLEM_FORMAT_VERSION}. Upgrade jaxfrac."
        )
    for key, value in entries.items():
        inner = [name for name in value if name in _KEYS] if isinstance(value, dict) else []
        if inner and key not in _TYPES:
            raise ValueError(f"The file takes no section [{key[:40]}]. Remove that line.")
        for name in inner:
            if name not in ("left", "right") or key != "initial":  # A Front has these two.
                raise ValueError(f"{name} stands under [{key}]. Move it above the first section.")
        if key in ("dispersion", "skew"):
            raise ValueError(
                f"{key} is not a key. Give k_left = dispersion · (1 + skew)/2 and "
                "k_right = dispersion · (1 − skew)/2."
            )
        as_choice("key", key[:40], _KEYS)
    if "alpha" not in entries:
        raise ValueError("alpha is missing. Add a line such as alpha = 1.5.")


def _wrong(key: str, value: Any, wanted: str) -> ValueError:
    is_simple = isinstance(value, str | int | float)
    shown = as_toml({key: value}).strip() if is_simple else f"{key} = {value}"
    return ValueError(f"{shown[:80]} is of the wrong kind. Give {wanted}.")


class _Values:
    """Converts the value of each key, and remembers the numbers that later formulas may use."""

    def __init__(self) -> None:
        self.constants: dict[str, float] = {}

    def read(self, key: str, value: Any) -> Any:
        result = self._converted(key, value)
        if key in ("alpha", *_COEFFICIENTS) and isinstance(result, float):
            self.constants[key] = result
        return result

    def _converted(self, key: str, value: Any) -> Any:
        match key:
            case "alpha" | "t_end" | "tolerance":
                return self.number(key, value)
            case "n" | "steps":
                return as_count(key, value, 1)
            case "conservative" | "smoothing" | "allow_unstable" | "steady":
                if not isinstance(value, bool):
                    raise _wrong(key, value, "true or false, without quotes")
                return value
            case "scheme" | "integrator":
                return self.word(key, value)
            case "domain":
                if not isinstance(value, list) or len(value) != 2:
                    raise _wrong(key, value, "the two ends, as in domain = [0.0, 1.0]")
                return tuple(self.numbers(key, value).tolist())
            case "save_at":
                return self.numbers(key, value if isinstance(value, list) else [value])
            case "source" | "reaction":
                term = self.formula(key, value, "xt" if key == "source" else "uxt")
                return term if callable(term) else (lambda *_: term) if term else None
            case "left" | "right":
                return self.record(key, value)
        if key == "initial" and isinstance(value, dict):
            return self.record(key, value)
        return (
            self.numbers(key, value) if isinstance(value, list) else self.formula(key, value, "x")
        )

    def formula(self, key: str, value: Any, variables: Sequence[str]) -> Any:
        if isinstance(value, str):
            with prefixed(f"{key} = {quoted(value)}: "):
                return parse_formula(value, variables, self.constants)
        if isinstance(value, bool) or not isinstance(value, int | float):
            formula = f", or a formula in {' and '.join(variables)} in quotes" if variables else ""
            raise _wrong(key, value, f"a number{formula}")
        if abs(value) > 1e308 or math.isnan(value):
            raise ValueError(f"{key} = {value!s:.20} is not finite. Give a finite number.")
        return float(value)

    def number(self, key: str, value: Any) -> float:
        return self.formula(key, value, ())

    def numbers(self, key: str, values: list[Any]) -> np.ndarray:
        if not values:
            raise ValueError(f"{key} is an empty list. Give its numbers, or remove the key.")
        return np.array([self.number(f"{key}[{i}]", value) for i, value in enumerate(values)])

    def word(self, key: str, value: Any) -> str:
        if not isinstance(value, str):
            raise _wrong(key, value, "a name in quotes")
        return value.strip().lower()

    def record(self, key: str, table: Any) -> Any:
        """A boundary condition, point mass or front, from { type = "Name", field = value }."""
        types = {cls.__name__: cls for cls in _TYPES[key]}
        if not isinstance(table, dict) or "type" not in table:
            example = (
                'type = "Front", x = 0' if key == "initial" else 'type = "Dirichlet", value = 0'
            )
            wanted = f"a table such as {{ {example} }}, whose type is {' or '.join(types)}"
            raise _wrong(key, table, wanted)
        spelling = self.word(f"{key}.type", table["type"]).replace("_", "").replace("-", "")
        name = next((name for name in types if name.lower() == spelling), table["type"])
        cls = types[as_choice(f"{key}.type", name, types)]
        fields = {field.name: field for field in dataclasses.fields(cls)}
        arguments = {}
        for field, value in table.items():
            as_choice(f"In {key}, key", field[:40], ["type", *fields])
            if field == "kind":
                arguments[field] = self.word(f"{key}.kind", value)
            elif field != "type":
                arguments[field] = self.formula(f"{key}.{field}", value, "t" * (key != "initial"))
        for field in fields.keys() - arguments.keys():
            if fields[field].default is dataclasses.MISSING:
                raise ValueError(f"{key}.{field} is missing. Add it to the {name}.")
        with prefixed(f"{key}."):
            return cls(**arguments)
