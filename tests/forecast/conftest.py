import pytest

from tests.support.rig import quiet_logs
from tests.support.sites import site  # noqa: F401


@pytest.fixture(autouse=True)
def _quiet():
    quiet_logs()
