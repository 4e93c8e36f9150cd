"""The text of a difference between a replay and the journal."""

from controller.live.replay import Difference


def test_a_difference_fits_into_a_sentence_also_when_it_quotes_a_refusal():
    difference = Difference(1, 2.0, "an accepted Action", "a refusal: There is no such part.")
    assert str(difference).endswith("There is no such part")
    assert difference.alarm_text.endswith("There is no such part.")
