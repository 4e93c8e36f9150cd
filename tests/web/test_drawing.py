"""Any plant gets a drawing in which nothing hides anything else."""

import math
from itertools import combinations
from pathlib import Path

import pytest

from controller.errors import BadInput
from models.build import build_model
from models.plant.reader import parse_plant
from shopfloor.web.drawing import draw
from tests.support.daemon import EXAMPLES, LINE

CELL = (EXAMPLES / "cell.toml").read_text()
UNDRAWN = CELL.partition("[drawing")[0]


def stations(count, keys=lambda n: ""):
    route = ", ".join(f'{{ station = "s{n}", time = 1 }}' for n in range(count))
    tables = "".join(f"[stations.s{n}]\n{keys(n)}\n" for n in range(count))
    return f"{tables}[parts.pin]\nroute = [{route}]\n"


def track(lanes, docks):
    def keys(n):
        return (
            f"carousel = {{ slots = {1 + 9 * n % 50}, turn = 1, transfer = 1, dock = {docks[n]} }}"
        )

    transport = f'[transport]\nhome = "s0"\ntrack = {{ time = 1, lanes = {lanes} }}'
    return stations(len(docks), keys) + transport


def table(count):
    rows = (", ".join(f"s{b} = 1" for b in range(count) if a != b) for a in range(count))
    times = "".join(f"s{n} = {{ {row} }}\n" for n, row in enumerate(rows))
    return f'{stations(count)}[transport]\nhome = "s0"\n[transport.times]\n{times}'


PLANTS = {
    **{
        path.stem: path.read_text() for path in (Path(__file__).parents[1] / "cases").glob("*.toml")
    },
    "example": CELL,
    "example without coordinates": UNDRAWN,
    "only its track placed": UNDRAWN + CELL[CELL.index("[drawing.segments]") :],
    "two segments placed": f"{UNDRAWN}[drawing.segments]\n1 = [0, 0]\n15 = [20, 0]",
    "long line": stations(60, lambda n: f"machines = {1 + n % 7}"),
    "partly placed line": stations(5) + "[drawing.stations]\ns1 = [3, 4]",
    "table": table(13),
    "shuttle": track([[1, 2, 3], [3, 2, 1]], [1, 3]),
    "spurs": track([[1, 2, 3, 4, 1], [2, 5, 6, 5, 2], [4, 7], [7, 4]], [1, 6, 7]),
    "single links": track([[n, n % 9 + 1] for n in range(1, 10)], [1, 2, 3, 7]),
    "two loops": track([[1, 2, 3, 4, 5, 1], [6, 7, 8, 9, 6], [3, 6], [8, 1]], [1, 7, 9]),
    "crowded loop": track([[*range(1, 31), 1]], list(range(1, 31))),
}


def drawn(text):
    return draw(build_model(parse_plant(text)))


def box(it):
    (x, y), (width, height) = it["at"], it["size"]
    return x, y, x + width, y + height


def overlap(a, b):
    return a[0] < b[2] and b[0] < a[2] and a[1] < b[3] and b[1] < a[3]


@pytest.mark.parametrize("name", sorted(PLANTS))
def test_nothing_overlaps_and_all_is_in_view(name):
    plant, drawing = parse_plant(PLANTS[name]), drawn(PLANTS[name])
    cards = [box(station) for station in drawing["stations"]]
    lanes = plant.transport.track.lanes if plant.transport and plant.transport.track else []
    assert [station["name"] for station in drawing["stations"]] == list(plant.stations)
    assert set(drawing["segments"]) == {str(segment) for lane in lanes for segment in lane}
    points = list(drawing["segments"].values())
    assert all(math.dist(a, b) > 28 for a, b in combinations(points, 2))
    spots = [(x - 14, y - 14, x + 14, y + 14) for x, y in (*points, *drawing["bays"].values())]
    assert not any(overlap(a, b) for a, b in combinations(cards, 2))
    assert not any(overlap(card, spot) for card in cards for spot in spots)
    left, top, width, height = drawing["box"]
    for x, y, right, bottom in (*cards, *spots):
        assert left <= x < right <= left + width
        assert top <= y < bottom <= top + height
    assert 1 / 3 < width / height < 6


def test_a_line_runs_from_left_to_right_whatever_the_order_of_its_tables():
    text = LINE.replace("[stations.mill]\n[stations.bench]", "[stations.bench]\n[stations.mill]")
    bench, mill = drawn(text)["stations"]
    assert (mill["at"][0] < bench["at"][0], mill["at"][1]) == (True, bench["at"][1])


def test_segments_between_those_placed_are_spread_evenly():
    segments = drawn(CELL)["segments"]  # 6 is at [3, 0] and 16 at [18, 0], and a unit is 50
    assert [segments[name] for name in ("6", "7", "11")] == [[150, 0], [225, 0], [525, 0]]


@pytest.mark.parametrize(
    ("drawing", "says"),
    [
        ("stations = { pc9 = [1, 2] }", "drawing.stations.pc9: There is no station"),
        ("segments = { 99 = [1, 2] }", "drawing.segments.99: No lane has"),
        (
            "stations = { pc1 = [1, 2] }",
            "drawing.segments: The drawing does not say where the track is",
        ),
        ("stations = { pc1 = [1] }", "drawing.stations.pc1"),
        ("stations = { pc1 = [nan, 1] }", "drawing.stations.pc1"),
    ],
)
def test_bad_coordinates_name_their_key(drawing, says):
    with pytest.raises(BadInput, match=says):
        parse_plant(f"{UNDRAWN}[drawing]\n{drawing}")
