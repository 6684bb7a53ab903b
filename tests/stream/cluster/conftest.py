import pytest

from stream.cluster.servers import find_nats
from tests.support.stores import need_postgres


@pytest.fixture
def folder(tmp_path):
    pytest.importorskip("nats")
    need_postgres()
    if find_nats() is None:
        pytest.skip("nats-server is not installed")
    return tmp_path
