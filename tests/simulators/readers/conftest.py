import pytest

from tests.support.recordings import read


@pytest.fixture
def load(tmp_path):
    """Saves bytes or text under a name that says nothing of the format, and reads them."""

    def load(content, **options):
        path = tmp_path / "export.txt"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read(path, **options)

    return load
