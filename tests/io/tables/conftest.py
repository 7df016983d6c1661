import pytest

from tests.io.tables.files import Reader


@pytest.fixture
def read(tmp_path):
    return Reader(tmp_path)
