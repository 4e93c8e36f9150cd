"""Fixtures that give a test, or a module of them, a folder for a daemon."""

import pytest

from tests.support.daemon import Site


@pytest.fixture
def site(tmp_path):
    with Site(tmp_path) as site:
        yield site


@pytest.fixture(scope="module")
def shared_site(tmp_path_factory):
    with Site(tmp_path_factory.mktemp("cell")) as site:
        yield site
