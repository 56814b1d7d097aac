import pytest

from jaxfrac._solve import entry, plane_entry


@pytest.fixture
def unjudged(monkeypatch):
    """Spares a test the compilation of the coarser run."""
    monkeypatch.setattr(plane_entry, "_judged", lambda result, *_: result.solution)
    monkeypatch.setattr(entry, "run_and_judge", lambda *arguments: entry.run(*arguments).solution)
