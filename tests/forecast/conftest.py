import pytest

from tests.support.daemon import Site
from tests.support.rig import quiet_logs


@pytest.fixture(autouse=True)
def _quiet():
    quiet_logs()


@pytest.fixture
def site(tmp_path):
    with Site(tmp_path) as site:
        yield site
