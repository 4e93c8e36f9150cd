"""The state of the lots in a run. See floor/lots.py, floor/pieces.py and floor/transfers.py."""

from dataclasses import dataclass, field


@dataclass(slots=True, eq=False)
class Lot:
    """Pieces of one part that are made together. They move as one job, or as several."""

    part: str
    order: str | None
    pegged: bool
    jobs: int = 0  # how many of its jobs are on the floor
    lost: int = 0  # scrapped pieces, which keep their process tags until they are replaced
    # With transfer batches: by the index of a stop, the numbers of the jobs that start there next
    bound_for: dict[int, dict[int, None]] = field(default_factory=dict)
    options: dict[int, int] = field(default_factory=dict)  # by stop, the option that it has taken


@dataclass(slots=True, eq=False)
class Tray:
    """The progress of the pieces of one job, which is a lot or one of a lot's transfer batches."""

    lot: Lot
    todo: list[int]  # for each stop, and for the way out, how many pieces have yet to pass it
    next_stop: int | None = None  # its key in `Lot.bound_for`, while machines wait for it
    passes_by: bool = False  # whether no piece needs its present stop
    # These count the pieces since the job came to its present stop.
    worked: int = 0
    scrapped: int = 0
    to_rework: int = 0
