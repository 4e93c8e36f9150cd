"""An error in a plant file shows the key or the form that was probably meant."""

import pytest

from controller.errors import BadInput
from models.files.validation import validate
from models.plant.changes import apply_change
from models.plant.schema import Plant
from tests.support.line_plants import line_data

STEP = "parts.unit.route[1]"


@pytest.mark.parametrize(
    ("change", "hint"),
    [
        ("parts.unit.lot_size=40", "Did you mean 'lot'?"),
        (f"{STEP}.rework_form=1", "Did you mean 'rework_from'?"),
        (f"{STEP}.uses=fitter", "Write it as { fitter = 1 }."),
        ("control.cards=4", "Write it as { NAME = 4 }."),
        ("stations.s1.failures=9", "Write it as { uptime = ..., repair = ... }."),
        (f"{STEP}.scrap=3%", "For 3%, write 0.03."),
        (f"{STEP}.scrap=2,5 %", "For 2.5%, write 0.025."),
        (f"{STEP}.scrap=3", "For 3%, write 0.03."),
        (f"{STEP}.scrap=-3", "Give 0 or more."),
        ("calendar=two", "in stations.NAME, in resources.NAME or in transport. Did you mean"),
        ("stations.s1.time_unit=h", "That key belongs before the first section."),
        ("parts.unit.scrap=0.1", "That key belongs in parts.NAME.route"),
        ("control.dispatch=edd,atcs", 'Write them as a list: ["edd", "atcs"].'),
    ],
)
def test_the_error_has_a_hint(change, hint):
    data = line_data(1)
    apply_change(data, change)
    with pytest.raises(BadInput) as caught:
        validate(Plant, data, "p.toml")
    assert hint in str(caught.value)
