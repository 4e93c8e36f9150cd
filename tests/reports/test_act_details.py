"""The journal's report shows no value of Python, and no unit without a value."""

from shopfloor.common.units import Unit
from shopfloor.reports.losses import _details
from shopfloor.reports.page import measure_tile


def test_the_arguments_of_an_action_are_plain_words():
    assert _details({"task": 3, "op": "move", "details": {"base": ["a", "b"]}}) == "task 3"
    assert [_details({"on": on}) for on in (True, False)] == ["on", "off"]
    assert [_details({"to": "a", "stay": stay}) for stay in (True, False)] == ["to a, stay", "to a"]


def test_a_tile_without_a_value_has_no_unit():
    assert measure_tile("Cycle time", Unit("s"), None) == ("Cycle time", "-", "")
