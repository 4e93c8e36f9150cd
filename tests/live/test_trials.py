"""A quick share of the seeded trials. benchmarks/trials.py runs them in full."""

import pytest

from controller.journal.records import ModelSource
from controller.live.channel import Channel
from tests.support.quirky_rig import QuirkyRig
from tests.support.random_cells import KINDS, random_plant
from tests.support.rig import build
from tests.support.trials import in_scratch_folder, trial_with_faults, trial_without_faults


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(12))
def test_a_random_cell_finishes_by_the_commands_of_its_simulation(kind, seed):
    assert in_scratch_folder(trial_without_faults, seed, kind)["tasks"]


@pytest.mark.parametrize("seed", [*range(40), 343, 810, 827, 4631, 5452, 7212])  # with rare paths
def test_nothing_is_lost_or_repeated_whatever_goes_wrong(seed):
    counts = in_scratch_folder(trial_with_faults, seed)
    assert counts["tasks"] or counts["cancel"]  # its orders may be cancelled before they begin


@pytest.mark.parametrize("seed", [*range(16), 469])
def test_nothing_is_lost_or_repeated_with_the_features_of_real_plants(seed):
    counts = in_scratch_folder(trial_with_faults, seed, QuirkyRig, True)
    assert counts["tasks"] or counts["cancel"]


def test_a_seed_gives_the_same_trial_again():
    assert in_scratch_folder(trial_with_faults, 7) == in_scratch_folder(trial_with_faults, 7)


def test_the_trials_fail_if_a_command_may_leave_before_it_is_on_disk(monkeypatch):
    save_memory = Channel.save_memory

    def save_and_send_at_once(channel):
        changed = channel.changed
        save_memory(channel)
        if changed:
            channel.write_soon()

    def run_trials():
        for seed in range(40):
            in_scratch_folder(trial_with_faults, seed)

    monkeypatch.setattr(Channel, "may_write", True)
    monkeypatch.setattr(Channel, "save_memory", save_and_send_at_once)
    with pytest.raises(AssertionError, match=r"foreign commander|lost or repeated"):
        run_trials()


def test_a_station_that_jobs_only_enter_and_leave_by_needs_no_device():
    model = build(ModelSource("plant", random_plant(5, "track", "push", True)[0]))
    assert model.plant.transport.home == "s2"
    assert [name for name in model.devices if name.startswith("s2")] == ["s2-carousel"]
