"""The text that says where a replay differs from the journal."""

from controller.live.replay import Difference


def test_a_difference_that_quotes_an_error_fits_in_a_sentence():
    difference = Difference(10, 0.5, "no error", "The rule must return a number.")
    assert str(difference).endswith("must return a number")
    assert difference.alarm_text.endswith("must return a number.")
