"""The keys of calendars, their checks, and their arithmetic."""

import math
import random
import time
from datetime import UTC, date, datetime, timedelta
from itertools import groupby
from zoneinfo import ZoneInfo

import pytest

from controller.errors import BadInput
from models.plant.calendars import open_hours, origin_of
from models.plant.reader import parse_plant
from models.plant.value_types.periods import parse_period

DAYS = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
REST = """
[stations.mill]
[parts.gear]
route = [{ station = "mill", time = 1 }]
"""


def hours(calendars, start=None, zone="Europe/Berlin", unit="h"):
    """Return the times at which all the calendars are open."""
    head = f'time_unit = "{unit}"\n' + f'time_zone = "{zone}"\n' * bool(zone)
    plant = parse_plant(head + f'start = "{start}"\n' * bool(start) + calendars + REST)
    return open_hours(plant, plant.calendars, origin_of(plant))


def test_a_week_with_a_break_and_a_night_shift():
    week = hours(
        'calendars.a.open = ["mon-fri 06:00-10:00", "mon-fri 10:30-22:00", "sat 22:00-06:00"]'
    )
    assert list(week.intervals(96, 180)) == [
        (102, 106),
        (106.5, 118),
        (142, 150),
        (174, 178),
        (178.5, 180),
    ]
    assert week.open_time(0, 168) == 5 * 15.5 + 8
    assert week.share == 85.5 / 168
    assert week.longest == 11.5
    assert [week.is_open(t) for t in (0, 6, 9.99, 10, 10.5)] == [False, True, True, False, True]
    assert [week.next_change(t) for t in (0, 6, 10, 118)] == [6, 10, 10.5, 142]
    assert [week.next_open(t) for t in (7, 22)] == [7, 30]
    assert [week.after_open_time(0, d) for d in (0, 4, 5, 16)] == [6, 10, 11.5, 30.5]
    assert [week.next_fit(7, d) for d in (3, 3.5, 11.5, 12)] == [7, 10.5, 10.5, math.inf]
    assert week.text(142) == "Saturday 22:00"


def test_midnight_and_the_end_of_the_week_are_no_change():
    week = hours('calendars.a.open = ["mon-thu 00:00-24:00", "fri 00:00-17:00", "sun 07:00-24:00"]')
    assert list(week.intervals(0, 300)) == [(0, 113), (151, 281)]
    assert week.longest == 130


def test_a_holiday_counts_only_in_a_run_with_a_date():
    text = 'calendars.a = { open = ["mon-fri 08:00-16:00"], closed = [2027-12-24] }'
    assert hours(text, "2027-12-23").next_open(17) == 4 * 24 + 8  # from Thursday to Monday
    assert hours(text, "2027-12-23").text(104) == "Monday 2027-12-27 08:00"
    assert hours(text).open_time(0, 168 * 5000) == 40 * 5000


@pytest.mark.parametrize(("saturday", "length"), [("2027-03-27", 7), ("2027-10-30", 9)])
@pytest.mark.parametrize("zone", ["Europe/Berlin", None])
def test_the_nights_on_which_the_clocks_change(saturday, length, zone, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "Asia/Tokyo" if zone else "Europe/Berlin")
        time.tzset()
        night = hours('calendars.a.open = ["sat 22:00-06:00"]', saturday, zone)
        found = list(night.intervals(0, 100))
    time.tzset()
    assert found == [(22, 22 + length)]


def test_calendars_that_never_change_again():
    only = hours('calendars.a.open = ["2027-03-02..2027-03-03 08:00-09:00"]', "2027-03-01")
    assert list(only.intervals(0)) == [(32, 33), (56, 57)]
    assert only.next_open(57) == only.next_fit(0, 2) == only.after_open_time(0, 3) == math.inf
    always = hours('calendars.a.closed = ["2027-03-02"]', "2027-03-01")
    assert list(always.intervals(0)) == [(0, 24), (48, math.inf)]
    assert always.next_fit(0, 1000) == 48
    assert always.next_change(48) == math.inf


def random_period(rng, first_day):
    """Return a period's text, a test of the days on which it begins, and its minutes."""
    if rng.random() < 0.7:
        first, more = rng.randrange(7), rng.randrange(6)
        days = f"{DAYS[first]}-{DAYS[(first + more) % 7]}"
        begins = lambda day: (day.weekday() - first) % 7 <= more  # noqa: E731
    else:
        one = first_day + timedelta(rng.randrange(-1, 4))
        other = one + timedelta(rng.randrange(2))
        days, begins = f"{one}..{other}", lambda day: one <= day <= other
    start, end = rng.sample([0, 90, 120, 135, 150, 180, 181, 360, 845, 1320, 1410], 2)
    text = f"{days} {start // 60:02}:{start % 60:02}-{end // 60:02}:{end % 60:02}"
    return text, begins, start, end


def covers(period, wall):
    _, begins, start, end = period
    minute, day = 60 * wall.hour + wall.minute, wall.date()
    if start < end:
        return start <= minute < end and begins(day)
    return (minute >= start and begins(day)) or (minute < end and begins(day - timedelta(1)))


@pytest.mark.parametrize(
    ("zone", "day"),
    [
        ("Europe/Berlin", date(2027, 3, 27)),
        ("Europe/Berlin", date(2027, 10, 30)),
        ("America/Santiago", date(2027, 4, 2)),  # the clocks change at midnight
        ("America/Santiago", date(2027, 9, 3)),
        ("Australia/Lord_Howe", date(2027, 10, 2)),  # by half an hour
        ("Pacific/Kiritimati", date(2027, 1, 2)),  # 14 hours ahead of UTC
    ],
)
def test_the_arithmetic_agrees_with_a_look_at_the_clock_in_each_minute(zone, day):
    rng = random.Random(f"{zone} {day}")
    start, minutes = datetime(day.year, day.month, day.day, tzinfo=UTC), 4 * 1440
    walls = [datetime.min]  # the latest time that the clock has shown
    for minute in range(minutes):
        shown = (start + timedelta(minutes=minute)).astimezone(ZoneInfo(zone))
        walls.append(max(walls[-1], shown.replace(tzinfo=None)))
    for _ in range(5):
        text, is_open = "", [True] * minutes
        for name in "ab"[: rng.randint(1, 2)]:
            opens, closes = ([random_period(rng, day) for _ in range(n)] for n in (5, 1))
            text += f"calendars.{name}.open = {[period[0] for period in opens]}\n"
            text += f"calendars.{name}.closed = {[period[0] for period in closes]}\n"
            is_open = [
                was and any(covers(each, wall) for each in opens) and not covers(closes[0], wall)
                for was, wall in zip(is_open, walls[1:], strict=True)
            ]
        found = hours(text, start.isoformat(), zone, "min")
        runs = [list(run) for state, run in groupby(range(minutes), is_open.__getitem__) if state]
        assert list(found.intervals(0, minutes)) == [(run[0], run[-1] + 1) for run in runs], text
        for _ in range(20):
            a, b = sorted(rng.sample(range(minutes), 2))
            assert found.is_open(a) == is_open[a]
            assert found.open_time(a, b) == sum(is_open[a:b])
            change = next((m for m in range(a, minutes) if is_open[m] != is_open[a]), minutes)
            assert min(found.next_change(a), minutes) == change
            if is_open[b - 1]:
                assert found.after_open_time(a, sum(is_open[a:b])) == b
            length = rng.randint(1, 300)
            if fits := [max(a, run[0]) for run in runs if run[-1] + 1 - max(a, run[0]) >= length]:
                assert found.next_fit(a, length) == fits[0]


@pytest.mark.parametrize(
    ("text", "days", "start", "end"),
    [
        ("Mon \N{EN DASH} Friday 6:00 - 14:00", {0, 1, 2, 3, 4}, 6, 14),
        ("sat, sun", {5, 6}, 0, 24),
        ("fri-mon,wed 22:00-00:00", {4, 5, 6, 0, 2}, 22, 24),
        ("12:00-12:30", set(range(7)), 12, 12.5),
    ],
)
def test_the_forms_of_a_period(text, days, start, end):
    period = parse_period(text)
    assert (period.weekdays, period.start_s, period.end_s) == (days, start * 3600, end * 3600)


def test_a_damaged_period_is_read_or_refused():
    rng, refused = random.Random(1), 0
    for _ in range(3000):
        text = list(rng.choice(["mon-fri,sun 06:00-22:30", "2027-12-24..2027-12-31 22:00-06:00"]))
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(text))
            text[at : at + rng.randint(0, 2)] = rng.choice(["", *"09:-., mx\0\n\u0663"])
        try:
            period = parse_period("".join(text))
        except BadInput:
            refused += 1
        else:
            assert bool(period.weekdays) != bool(period.dates)
            assert 0 < period.end_s - period.start_s <= 86_400
    assert 2000 < refused < 3000


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('calendars.a.open = ["mon-fry"]', r"calendars.a.open\[1\]: .*'fri'"),
        ('calendars.a.open = ["mon 06:00-25:00"]', "no time of day 25:00"),
        ('calendars.a.open = ["mon 06:00-06:00"]', "no time or a whole day"),
        ('calendars.a.open = ["mon 6-14"]', "is not a period"),
        ('calendars.a.closed = ["2027-02-30"]', "is not a date"),
        ('calendars.a.closed = ["2027-03-02..2027-03-01"]', "earlier date first"),
        ("calendars.a.open = []", "calendars.a: This calendar never opens"),
        ('calendars.a = { open = ["2027-03-01"], closed = ["mon"] }', "never opens"),
        ('time_zone = "berlin"', "time_zone: .*'Europe/Berlin'"),
        ('time_zone = "Europe/Berlin"\nstart = 2027-03-28T02:30:00', "start: .*skipped"),
        ('resources.fitter.calendar = "day"', "resources.fitter.calendar: .*'day'"),
    ],
)
def test_a_mistake_in_a_calendar_is_named(text, message):
    with pytest.raises(BadInput, match=message):
        parse_plant(text + REST)


@pytest.mark.parametrize(
    ("worker", "message"),
    [("mon 14:00-22:00", "never open at the same time"), ("mon 13:00-22:00", "takes 70 min.* 60")],
)
def test_a_step_that_could_never_start_is_refused(worker, message):
    with pytest.raises(BadInput, match=rf"parts.gear.route\[1\]: .*{message}"):
        parse_plant(f"""
            calendars = {{ early.open = ["mon 06:00-14:00"], late.open = ["{worker}"] }}
            stations.mill = {{ calendar = "early", at_close = "fit" }}
            resources.worker.calendar = "late"
            parts.gear.route = [{{ station = "mill", time = 50, setup = 20, uses.worker = 1 }}]
        """)
