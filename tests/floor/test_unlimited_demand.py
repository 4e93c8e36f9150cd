"""Under the policy push, unlimited demand makes a line as fast as its slowest station."""

import pytest

from models.floor.measures import measures
from models.plant.checks import plant_warnings
from models.plant.reader import parse_plant
from tests.support.small_plants import simulated


def line(*times, station="", part=""):
    stations = "".join(f"[stations.s{n}]\n{station}\n" for n in range(len(times)))
    route = ", ".join(f'{{ station = "s{n}", time = {time!r} }}' for n, time in enumerate(times))
    return f"{stations}[parts.p]\n{part}\nroute = [{route}]\n[demand.p]\nunlimited = true\n"


def throughput(text, until=1100):
    return measures(simulated(text, until=until, warmup=100)[0])["throughput"]


@pytest.mark.parametrize(
    ("text", "rate"),
    [
        (line(1, 1, 1), 1),
        (line(1, 4, 2), 1 / 4),
        (line(1, 4, 2, station="room = 0"), 1 / 4),
        (line(2, 1, station="machines = 3"), 3 / 2),
        (line(0, 2, 1), 1 / 2),  # a first step without time cannot set the pace
        (line(5, 5, station="batch = { size = 4, least = 4 }"), 4 / 5),
        (line(2, 1, 2, part="lot = 5"), 1 / 2),
        (line(2, 1, 2, part="lot = 10\ntransfer = 5"), 1 / 2),
        (
            line(2, part="needs = { q = 2 }")
            + '[stations.saw]\n[parts.q]\nroute = [{ station = "saw", time = 1 }]',
            1 / 2,
        ),
    ],
)
def test_the_slowest_station_sets_the_rate(text, rate):
    assert throughput(text) == pytest.approx(rate)


def test_a_queue_that_grows_without_limit_causes_a_warning():
    (warning,) = plant_warnings(parse_plant(line(1, 1, 2)))
    assert "the queue at s2 can grow without limit" in warning
    for text in line(2, 1, 2), line(1, 2, station="room = 3"):
        assert plant_warnings(parse_plant(text)) == []


def test_a_balanced_line_has_one_job_on_each_machine():
    assert measures(simulated(line(1, 1, 1), until=100, warmup=10)[0])["wip"] == pytest.approx(3)


def test_two_random_machines_without_a_buffer_reach_two_thirds():
    # The three states of the Markov chain are equally likely, and the second works in two of them.
    text = line("exponential(1)", "exponential(1)", station="room = 0")
    assert throughput(text, 10_000) == pytest.approx(2 / 3, rel=0.03)
