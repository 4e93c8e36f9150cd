"""The objectives that look-ahead minimizes, from the orders' ends, quantities and due times."""

from collections.abc import Callable, Sequence
from operator import mul

Objective = Callable[[Sequence[float], Sequence[int], Sequence[float | None]], float]

OBJECTIVES: dict[str, Objective] = {
    "makespan": lambda ends, units, dues: max(ends),
    "flow-time": lambda ends, units, dues: sum(map(mul, ends, units)),
    "tardiness": lambda ends, units, dues: sum(
        [end - due for end, due in zip(ends, dues, strict=True) if due is not None and end > due]
    ),
}
