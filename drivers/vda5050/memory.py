"""What the journal keeps for one vehicle. The names of these fields must never change."""

from dataclasses import asdict, dataclass, field
from typing import Any

MOVE = "move"


@dataclass(frozen=True, slots=True)
class Task:
    """A command of the model that has no outcome yet."""

    number: int
    op: str
    horizon: list[str] = field(default_factory=list)
    station: str = ""
    job: str = ""
    failures: int = 0  # orders for this task that the vehicle has rejected or dropped
    in_doubt: bool = False  # after `resync`


@dataclass(frozen=True, slots=True)
class Order:
    """The last order, in its last update. It is a route, or has one node and one action."""

    id: str
    nodes: list[str]  # the model's node of the vehicle, and then all that the order releases
    previous: str  # the order that the vehicle showed when this one was made
    header: int  # the number of that state; a lower one shows that the vehicle has restarted
    horizon: list[str] = field(default_factory=list)
    update: int = 0
    passed: int = 0  # how many nodes of the order come before `nodes`
    stitch: int = 0  # how many nodes of the order come before this update
    deviation: float | None = None  # how far from its first node the vehicle may be
    action: str | None = None
    parameters: dict[str, Any] = field(default_factory=dict)
    accepted: bool = False  # a state has shown this update
    closed: bool = False  # it is never sent or updated again


@dataclass(frozen=True, slots=True)
class Memory:
    """All that the driver must know after a restart."""

    task: Task | None = None
    way: list[str] = field(default_factory=list)  # the model's node, and the rest of its base
    order: Order | None = None
    stopping: bool = False  # the vehicle's order must be cancelled before anything else is sent
    aborted: bool = False  # the first task that the vehicle has not done ends as cancelled
    paused: bool = False  # the driver may have sent `startPause`

    @classmethod
    def of(cls, stored: dict[str, Any]) -> "Memory":
        """Read the JSON data that `stored` has returned."""
        task, order = stored.get("task"), stored.get("order")
        parts: dict[str, Any] = {"task": task and Task(**task), "order": order and Order(**order)}
        return cls(**stored | parts)

    def stored(self) -> dict[str, Any]:
        """Return JSON data, which is empty until the driver has something to remember."""
        return {} if self == Memory() else asdict(self)

    @property
    def open_order(self) -> Order | None:
        """The order, unless it is closed."""
        return self.order if self.order and not self.order.closed else None
