"""Layouts in the plant models of openTCS."""

import math
import random
import re
from contextlib import suppress

import pytest

from controller.errors import BadInput
from tests.plant.layout_files import links, read

MODEL = """<?xml version="1.0" encoding="UTF-8" standalone="yes"?>
<model version="7.0.0" name="Hall">
  <point name="A" positionX="0" positionY="0" vehicleOrientationAngle="270.0" type="HALT_POSITION">
    <property name="vda5050:deviationXY" value="0.1"/>
    <property name="vda5050:action.02" value="stopCharging"/>
    <property name="vda5050:action.01" value="beep"/>
    <property name="vda5050:action.01.parameter.tone" value="integer:3"/>
    <property name="vda5050:action.01.parameter.text" value="4"/>
  </point>
  <point name="B" positionX="3000" positionY="4000" vehicleOrientationAngle="NaN"/>
  <point name="C" positionX="6000" positionY="0" type="PARK_POSITION"/>
  <path name="ab" sourcePoint="A" destinationPoint="B" length="5500" maxVelocity="1200"
        maxReverseVelocity="300" locked="false">
    <property name="vda5050:orientation.reverse" value="180"/>
    <property name="vda5050:rotationAllowed.forward" value="false"/>
  </path>
  <path name="bc" sourcePoint="B" destinationPoint="C" length="5000" maxVelocity="1000"
        maxReverseVelocity="1000" locked="false"/>
  <path name="cb" sourcePoint="C" destinationPoint="B" length="5000" maxVelocity="1000"
        maxReverseVelocity="0" locked="false"/>
  <path name="ca" sourcePoint="C" destinationPoint="A" length="6000" maxVelocity="0"
        maxReverseVelocity="500" locked="false"/>
  <vehicle name="V1">
    <property name="vda5050:mapId" value="hall"/>
    <property name="vda5050:deviationXY" value="0.5"/>
  </vehicle>
  <vehicle name="V2"/>
  <locationType name="Transfer">
    <allowedOperation name="Load cargo"/>
    <allowedOperation name="UNLOAD"/>
    <property name="vda5050:destinationAction.UNLOAD.parameter.height" value="float:0.2"/>
  </locationType>
  <locationType name="Work"><allowedOperation name="Drill"/></locationType>
  <locationType name="Power"><allowedOperation name="Recharge"/></locationType>
  <location name="Store " type="Transfer" locked="false">
    <link point="A"/>
    <link point="B"><allowedOperation name="UNLOAD"/></link>
  </location>
  <location name="Fräse" type="Work"><link point="B"/></location>
  <location name="Plug" type="Power"><link point="C"/></location>
  <block name="gate" type="SINGLE_VEHICLE_ONLY"><member name="ab"/></block>
</model>
"""


def changed(old, new):
    assert old in MODEL
    return MODEL.replace(old, new, 1)


def test_paths_are_edges_in_each_direction_that_has_a_speed(tmp_path):
    layout, warnings = read(tmp_path, MODEL)
    assert {key: (it.id, it.length, it.speed, it.zones) for key, it in links(layout).items()} == {
        "AB": ("ab", 5.5, 1.2, ["gate"]),
        "BA": ("ab", 5.5, 0.3, ["gate"]),
        "BC": ("bc", 5, 1, []),
        "CB": ("cb", 5, 1, []),  # and not "bc" in reverse, which is no faster
        "AC": ("ca", 6, 0.5, []),
    }
    assert warnings == ""


def test_locations_are_stations_and_chargers(tmp_path):
    layout, _ = read(tmp_path, MODEL)
    assert {name: (it.pick, it.drop, it.vda5050) for name, it in layout.stations.items()} == {
        "Store": (["A"], ["A", "B"], {"drop": {"height": 0.2}}),
        "Fräse": (["B"], ["B"], {}),
    }
    assert (layout.parking, layout.chargers) == (["C"], ["C"])


def test_properties_become_the_fields_of_an_order(tmp_path):
    layout, _ = read(tmp_path, MODEL)
    parameters = [{"key": "tone", "value": 3}, {"key": "text", "value": "4"}]
    assert layout.nodes["A"].vda5050 == {
        "theta": pytest.approx(-math.pi / 2),
        "allowedDeviationXY": 0.1,
        "actions": [{"actionType": "beep", "blockingType": "NONE", "actionParameters": parameters}],
    }
    expected = {"x": 3, "y": 4, "map": "hall", "vda5050": {"allowedDeviationXY": 0.5}}
    assert layout.nodes["B"].model_dump() == expected
    assert links(layout)["AB"].vda5050 == {"rotationAllowed": False}
    assert abs(links(layout)["BA"].vda5050["orientation"]) == math.pi


def test_vehicles_that_differ_need_a_choice(tmp_path):
    text = changed('"V2"/>', '"V2"><property name="vda5050:mapId" value="yard"/></vehicle>')
    assert read(tmp_path, text, "V2")[0].nodes["B"].map == "yard"
    with pytest.raises(BadInput, match="vehicle types 'V1', 'V2'"):
        read(tmp_path, text)


@pytest.mark.parametrize(
    "content",
    [
        re.sub("position([XY])", lambda it: f"{it[1].lower()}Position", MODEL),
        MODEL.encode("utf-8-sig"),
        MODEL.encode("utf-16"),
        changed("UTF-8", "IBM850").encode("cp850"),
    ],
    ids=["version 0.0.2", "mark", "utf-16", "declared encoding"],
)
def test_other_forms_give_the_same_layout(tmp_path, content):
    assert read(tmp_path, content) == read(tmp_path, MODEL)


def test_what_is_locked_is_left_out(tmp_path):
    layout, warnings = read(tmp_path, MODEL.replace('locked="false">', 'locked="true">'))
    assert (set(links(layout)), list(layout.stations)) == ({"BC", "CB", "AC"}, ["Fräse"])
    assert re.findall("left out: (.*)", warnings) == ["'ab'.", "'Store '."]


def test_a_block_of_points_covers_their_edges(tmp_path):
    layout, warnings = read(tmp_path, changed('<member name="ab"', '<member name="C"'))
    assert {key for key, edge in links(layout).items() if edge.zones} == {"BC", "CB", "AC"}
    assert "other vehicles may stand at its points" in warnings


@pytest.mark.parametrize(
    ("old", "new", "warning"),
    [
        ("HALT_POSITION", "REPORT_POSITION", "report points: 'A'"),
        ("SINGLE_VEHICLE", "SAME_DIRECTION", "same direction: 'gate'"),
        ('"5500"', '"1"', "too short: 'ab'"),
        ("</path>", '<peripheralOperation name="Open"/></path>', "a door: 'ab'"),
        ('<link point="C"/>', "", "no link to a point is left out: 'Plug'"),
        ('01.parameter.text" value="4', '01.when" value="ORDER_END', "is not sent: 'beep'"),
    ],
)
def test_what_is_not_followed_is_named(tmp_path, old, new, warning):
    assert warning in read(tmp_path, changed(old, new))[1]


FAULTS = {
    "line 2: The file has a DOCTYPE": changed("<model", '<!DOCTYPE m [<!ENTITY a "b">]><model'),
    "undefined entity": changed("Hall", "&a;"),
    r"line \d+, column \d+: The text is not valid XML": MODEL[:900],
    "begins with the element 'svg'": "<svg/>",
    "There is no text encoding": changed("UTF-8", "Klingon"),
    "path 'ab': sourcePoint: There is no point 'a'": changed('Point="A"', 'Point="a"'),
    "location 'Plug': link: There is no point": changed('point="C"', 'point="D"'),
    "There is no location type": changed('type="Work"', 'type="Play"'),
    "point 'A': positionX: This number is missing": changed('positionX="0"', ""),
    "point 'A': vda5050: allowedDeviationXY: .* too small": changed('"0.1"', '"-1"'),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named(tmp_path, fault):
    with pytest.raises(BadInput, match=f"floor: .*{fault}"):
        read(tmp_path, FAULTS[fault])


def test_a_damaged_model_loads_or_is_refused(tmp_path):
    rng, loaded = random.Random(1), 0
    spans = [it.span(1) for it in re.finditer(r'"([^"\n]*)"', MODEL)]
    spans += [it.span() for it in re.finditer(r'\w+="[^"]*"|<[^>]*>', MODEL)]
    junk = ["", "-1", "0", "1e999", "1e308", "NaN", "A", "{}", "&#10;", "<", "x" * 300, "float:x"]
    for _ in range(300):
        start, end = rng.choice(spans)
        with suppress(BadInput):
            layout, _ = read(tmp_path, MODEL[:start] + rng.choice(junk) + MODEL[end:])
            assert {it for edge in layout.edges for it in (edge.start, edge.end)} <= {*layout.nodes}
            loaded += 1
    assert 25 < loaded < 250
