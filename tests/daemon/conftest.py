import sys

import pytest

from tests.support.daemon import Site, tcp
from tests.support.foreign_plc import ForeignPlc


@pytest.fixture
def site(tmp_path, monkeypatch):
    """Also the working folder, so that operators' commands find its config.toml."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("SHOPFLOOR_CONFIG", raising=False)
    monkeypatch.setattr("shopfloor.daemon.client.INSTALLED", tmp_path / "etc")
    monkeypatch.setattr(sys, "path", list(sys.path))  # loading a model adds its folder
    with Site(tmp_path) as site:
        yield site


@pytest.fixture
def plc(site):
    """Unit 1 is the mill, and unit 2 the bench."""
    with ForeignPlc(units=(1, 2)) as plc:
        devices = {"mill": tcp(plc.port, unit=1), "bench": tcp(plc.port, unit=2)}
        site.configure(
            devices={name: keys | {"timeout_ms": 5000} for name, keys in devices.items()}
        )
        yield plc
