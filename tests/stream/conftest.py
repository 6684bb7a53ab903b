import pytest

from tests.support.stores import running_postgres


@pytest.fixture(scope="session")
def postgres():
    with running_postgres() as server:
        yield server


@pytest.fixture(params=["sqlite", "postgresql"])
def location(request, tmp_path):
    return tmp_path / "data" if request.param == "sqlite" else request.getfixturevalue("postgres").fresh_url()
