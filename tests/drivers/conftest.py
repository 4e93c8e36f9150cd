import logging

import pytest

from tests.support.mosquitto import mosquitto as mosquitto


@pytest.fixture
async def make_bench(tmp_path, mosquitto, caplog):
    """Whatever goes wrong on a link, no library may log it: failures are reported as alarms."""
    benches = []

    async def make(kind):
        benches.append(await kind(tmp_path, mosquitto).__aenter__())
        return benches[-1]

    yield make
    for bench in benches:
        await bench.aclose()
        assert bench.cell.violations == []
    assert [
        record for record in caplog.get_records("call") if record.levelno >= logging.WARNING
    ] == []
