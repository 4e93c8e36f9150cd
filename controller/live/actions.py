"""What an operator can ask for, with the arguments of each. Every way in uses these."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from controller.errors import BadInput, unknown

Name = Annotated[str, Field(min_length=1, max_length=256)]
Number = Annotated[int, Field(ge=1, lt=2**63)]


class Request(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)


class Hold(Request):
    """Send no new command. Running tasks finish."""


class Resume(Request):
    """End a hold, and a drain unless `draining` is set."""

    draining: bool = False


class Drain(Request):
    """Finish the jobs that have begun, and begin no other."""


class Abort(Request):
    """Withdraw a task, or stop it as it runs. It then waits to be resolved."""

    task: Number


class Resolve(Request):
    """Send a stopped task again, mark it done by hand, or scrap its job."""

    task: Number
    how: Literal["retry", "done", "scrap"]


class Scrap(Request):
    """The job was taken off the floor. Another is made in its place."""

    job: Number


class Receive(Request):
    """Units of a metered raw material have been delivered."""

    part: Name
    quantity: Annotated[int, Field(ge=1, le=100_000)]


class Cancel(Request):
    """Begin no more jobs for an order. Those that have begun go into stock."""

    order: Name


class Prioritize(Request):
    """Change an order's priority. The higher goes first."""

    order: Name
    priority: Annotated[int, Field(ge=-(10**9), le=10**9)]


class Service(Request):
    """Take a machine or a vehicle out of service, or put it back."""

    resource: Name
    on: bool


class Locate(Request):
    """Say where a vehicle is: a segment, a station, or "off" the track."""

    vehicle: Name
    at: Name


class Resync(Request):
    """Accept a PLC's address and state as they are. A task that it had is then in doubt."""

    resource: Name


class Abandon(Request):
    """A device will not answer again: its task is in doubt, and it is out of service."""

    resource: Name


class Acknowledge(Request):
    """Mark an alarm as seen; without one, all of them."""

    alarm: Number | None = None


REQUESTS: dict[str, type[Request]] = {
    kind.__name__.lower(): kind for kind in Request.__subclasses__()
}


def parse_request(name: str, args: Any) -> Request:
    if name not in REQUESTS:
        raise BadInput(unknown("act", name, REQUESTS))
    try:
        return REQUESTS[name].model_validate(args)
    except ValidationError as error:
        problems = (f"{'.'.join(map(str, it['loc']))}: {it['msg']}" for it in error.errors())
        raise BadInput(f"{name}: {'; '.join(problems)}") from None
