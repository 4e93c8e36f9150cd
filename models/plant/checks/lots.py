"""Checks of the lots and the transfer batches."""

from collections.abc import Iterator

from models.files.names import dotted
from models.plant.needs import lot_size
from models.plant.schema import Batch, Part, Plant

_ONE_PIECE_POLICIES = "local", "push-pull"


def lot_problems(plant: Plant) -> Iterator[str]:
    """Check that each lot is of a made part, under a policy that can make lots."""
    control = plant.control
    for name, part in plant.parts.items():
        key = dotted("parts", name)
        if part.transfer and not part.lot:
            yield (
                f"{key}.transfer: A transfer batch is a part of a lot, and this part has no lots."
                ' Add the key lot, such as lot = "order".'
            )
        if not part.lot:
            continue
        if not part.route:
            yield f"{key}.lot: Raw material is not made in lots. Add a route, or remove this key."
        if part.transfer and part.lot != "order" and part.transfer > part.lot:
            yield (
                f"{key}.transfer: {part.transfer:,} pieces are more than the lot of {part.lot:,}."
                " Lower this value."
            )
        if control.policy in _ONE_PIECE_POLICIES:
            yield (
                f"{key}.lot: The policy {control.policy!r} starts one piece at a time. Remove this"
                " key, or choose another policy."
            )
        if name in control.batch:
            yield (
                f"{key}.lot: This key and {dotted('control', 'batch', name)} both say how many"
                " pieces start together. Remove one of them."
            )
        for station, batch in _batch_machines(plant, part).items():
            if batch.pieces and (part.transfer or lot_size(part)) > batch.pieces:
                yield (
                    f"{dotted('stations', station)}.batch.pieces: A job of {name!r} may have more"
                    f" than {batch.pieces:,} pieces, and would not fit. Give the part a smaller"
                    " lot, or the key transfer."
                )
        if part.lot == "order" and (demand := plant.demand.get(name)) and demand.unlimited:
            yield (
                f"{key}.lot: The part's demand is unlimited, so its orders have no size. Give the"
                " number of pieces in a lot."
            )


def _batch_machines(plant: Plant, part: Part) -> dict[str, Batch]:
    stations = {step.station: plant.stations.get(step.station) for _, step in part.steps()}
    return {name: each.batch for name, each in stations.items() if each and each.batch}


def lot_warnings(plant: Plant) -> Iterator[str]:
    """Warn of batch machines that would take too many pieces, and of lots of only one piece."""
    unlimited = {
        station: batch
        for part in plant.parts.values()
        for station, batch in _batch_machines(plant, part).items()
        if part.lot not in (None, 1) and batch.pieces is None
    }
    for station, batch in unlimited.items():
        yield (
            f"{dotted('stations', station)}.batch: The size {batch.size:,} counts jobs, and a job"
            " here is a lot of many pieces. Give the most pieces in a batch with the key pieces."
        )
    for name, demand in plant.demand.items():
        made_to_order = plant.control.policy == "push" and not demand.unlimited
        if made_to_order and demand.quantity == 1 and plant.parts[name].lot not in (None, 1):
            yield (
                f"{dotted('demand', name)}: Each order is for one piece, so each lot has one piece."
                " Give the size of an order with the key quantity."
            )
