import gc

import pytest

# Tracing makes many objects that stay alive. Looking through them less often saves a twentieth of the time.
gc.set_threshold(100_000)


@pytest.fixture(autouse=True, scope="session")
def _unchecked():
    """The check compiles a second program for every run. Tests of the check itself ask for `checked`."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("jaxebt.simulation.accuracy.is_checked", lambda scenario: False)
        yield


@pytest.fixture
def checked(monkeypatch):
    monkeypatch.setattr("jaxebt.simulation.accuracy.is_checked", lambda scenario: scenario.solver.check)
