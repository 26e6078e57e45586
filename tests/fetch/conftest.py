import pytest

from zserver.fetch import openneuro


@pytest.fixture(autouse=True)
def _quick_retries(monkeypatch):
    monkeypatch.setattr(openneuro, "WAITS_S", (0.001, 0.001))
