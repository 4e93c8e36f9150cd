"""The time of a change from one family to another, as in `models.floor.setups`.

The families are numbered from 1. A machine with the family 0 is set up for none.
"""

from models.compiled.compiler import Record, compiled
from models.compiled.records import as_change, as_stream


@compiled
def setup_after(step: Record, family: int) -> int:
    """Return the stream of the step's setup on a machine of this family, or 0 if it needs none."""
    if family == step.family:
        return 0
    change_at = step.changes
    while change_at and as_change(change_at).family != family:
        change_at = as_change(change_at).next
    return int(as_change(change_at).time if change_at else step.setup)


@compiled
def mean_setup(step: Record, family: int) -> float:
    """Return the mean time of the step's setup on a machine of this family."""
    stream_at = setup_after(step, family)
    return float(as_stream(stream_at).mean) if stream_at else 0.0
