import pytest

from stream.store import open_store


@pytest.fixture
def store(location):
    with open_store(location, engine=True) as store:
        yield store


@pytest.fixture
def writer(store):
    return store.claim()
