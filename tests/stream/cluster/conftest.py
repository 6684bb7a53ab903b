import pytest

from stream.cluster.servers import find_nats
from tests.support.stores import need_postgres, open_folder


@pytest.fixture
def folder():
    pytest.importorskip("nats")
    need_postgres()
    if find_nats() is None:
        pytest.skip("nats-server is not installed")
    with open_folder() as folder:
        yield folder
