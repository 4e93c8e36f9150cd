"""`Passing` is compared with a search of all positions of all vehicles."""

from itertools import combinations
from random import Random

import pytest

from models.plant.layouts.keys import Layout
from models.plant.layouts.passing import Passing
from models.plant.layouts.roadmap import Roadmap
from tests.traffic.stress import random_ways
from tests.traffic.yard import layout_of


def roadmap_of(ways):
    return Roadmap.of(Layout.model_validate(layout_of(ways)), 1, 1)


def reachable(after, start, others):
    """Return every node to which some series of moves brings the vehicle at `start`."""
    states = [(start, frozenset(others))]
    seen = set(states)
    for mover, rest in states:
        for node in (mover, *rest):
            for ahead in after[node].keys() - rest - {mover}:
                state = (ahead, rest) if node == mover else (mover, rest - {node} | {ahead})
                if state not in seen:
                    seen.add(state)
                    states.append(state)
    return {mover for mover, _ in seen}


def end_of(after, start, others, moves):
    """Make the moves, check each one, and return where the first vehicle ends."""
    taken = {start, *others}
    for node, ahead in moves:
        assert node in taken
        assert ahead in after[node].keys() - taken
        taken = taken - {node} | {ahead}
        start = ahead if node == start else start
    return start


@pytest.mark.parametrize("seed", range(4))
def test_moves_are_found_exactly_when_there_are_any(seed):
    rng, outcomes = Random(seed), set()
    for _ in range(60):
        roadmap = roadmap_of(random_ways(rng, size := rng.randint(3, 9)))
        start, *others = rng.sample(list(roadmap.after), rng.randint(max(1, size - 5), size))
        possible, passing = reachable(roadmap.after, start, others), Passing(roadmap)
        for goal in roadmap.after:
            moves = passing.moves(start, others, [goal])
            assert (moves is not None) == (goal in possible)
            assert moves is None or end_of(roadmap.after, start, others, moves) == goal
            outcomes.add(moves is None)
    assert outcomes == {True, False}


def always_works(after, vehicles):
    return all(
        len(reachable(after, start, others)) == len(after)
        for start in after
        for others in combinations(after.keys() - {start}, vehicles - 1)
    )


def test_the_capacity_always_works_and_one_vehicle_more_does_not():
    rng = Random(1)
    for _ in range(40):
        roadmap = roadmap_of(random_ways(rng, rng.randint(2, 7)))
        capacity = Passing(roadmap).capacity
        assert always_works(roadmap.after, capacity)
        assert not always_works(roadmap.after, capacity + 1)


@pytest.mark.parametrize(
    ("ways", "capacity"),
    [
        ("a-b-c-d-e", 1),  # nobody can pass
        ("a>b>c>d>a", 3),  # one free node turns the loop
        ("a-x-b x-c", 2),  # a dead end of one edge needs two free nodes
        ("a>b>c>d>a d-e-f", 3),  # one of two edges needs three
        ("a-b-c-a c-d-e-f f-g-h-f", 3),  # an aisle of three edges needs five
    ],
)
def test_the_capacity_of_typical_layouts(ways, capacity):
    assert Passing(roadmap_of(ways)).capacity == capacity
