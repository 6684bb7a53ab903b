import pytest

from stream.alarms import course
from tests.support.receivers import SECRET


@pytest.fixture(autouse=True)
def quick_webhooks(monkeypatch):
    monkeypatch.setenv("HOLTERD_WEBHOOK_SECRET", SECRET)
    monkeypatch.setattr(course, "GRACE_S", 0)
