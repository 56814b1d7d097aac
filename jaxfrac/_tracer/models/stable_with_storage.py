"""Any model of storage, with heavy-tailed jumps against the flow as well."""

from jaxfrac._tracer.model import Model
from jaxfrac._tracer.models.stable import ALPHA


def with_jumps(storage: Model) -> Model:
    nested = {
        "stable" if name == "classical" else f"stable+{name}": values
        for name, values in storage.nested.items()
    }
    return Model(
        f"stable+{storage.name}",
        (ALPHA, *storage.parameters),
        starts=[
            {"alpha": alpha, **start}
            for alpha, start in zip((1.5, 1.8), storage.starts, strict=False)
        ],
        nested={storage.name: {"alpha": 2.0}, **nested},
        own={"skew": -1.0},
        memory=storage.memory,
    )
