"""Puts what is wrong with a vehicle into words, for the model and for the alarms."""

from collections.abc import Container, Iterator
from typing import NamedTuple

from controller.live.device import FaultCondition
from drivers.base.site_map import SiteMap
from drivers.vda5050.factsheet import FEWEST_ID_DIGITS, Factsheet
from drivers.vda5050.memory import Memory
from drivers.vda5050.messages import (
    DROP,
    INSTANT_ACTIONS,
    PICK,
    START_CHARGING,
    STOP_CHARGING,
    Error,
    State,
    shown,
)
from drivers.vda5050.places import Places, coordinates

MOST_ERRORS = 3  # in the text of one alarm
TAKES_ORDERS = ("AUTOMATIC", "SEMIAUTOMATIC")


class Trouble(NamedTuple):
    """Why a vehicle cannot work."""

    problem: str  # completes "vehicle.1 is ..."
    text: str
    alarm: FaultCondition = "vehicle fault"


OFFLINE = Trouble("offline", "The vehicle is not connected to the broker.")
FIELD_VIOLATED = Trouble("stopped by an obstacle", "The vehicle's protective field is violated.")


def silence(topic: str, damage: str | None) -> Trouble:
    """Return the trouble of a vehicle that sends no usable state."""
    if damage:
        return Trouble("silent", f"The vehicle's state cannot be used, because {damage}.")
    return Trouble("silent", f"The vehicle sends no state on {topic}/state.")


def deafness(topic: str) -> Trouble:
    """Return the trouble of a vehicle that sends states, but seems to receive nothing."""
    return Trouble("silent", f"The vehicle answers no request on {topic}/instantActions.")


def trouble_in(state: State, memory: Memory, places: Places) -> Trouble | None:
    """Return the most important reason why the vehicle can take no order."""
    position, order = state.agv_position, memory.order
    if (stop := state.safety_state.e_stop).upper() != "NONE":
        text = f"The vehicle's emergency stop is active ({shown(stop)})."
        return Trouble("in emergency stop", text)
    if fatal := [error for error in state.errors if error.error_level == "FATAL"]:
        return Trouble("stopped by an error", f"The vehicle reports the error {_listed(fatal)}.")
    if state.operating_mode not in TAKES_ORDERS:
        text = f"The vehicle's operating mode is {shown(state.operating_mode)}."
        return Trouble("in manual mode", text)
    if position and not position.position_initialized:
        return Trouble("not localized", "The vehicle does not know its position.")
    if state.paused and not memory.paused:
        return Trouble("paused", "The vehicle is paused, and the controller has not paused it.")
    ours = (order.id, order.previous) if order else ()
    if state.has_work and state.order_id not in ours and not memory.stopping:
        text = f"The vehicle works on the order {shown(state.order_id)!r} of another program."
        return Trouble("busy with another order", text, "foreign commander")
    is_on_way = state.is_busy or places.passed_on(state, memory.way) is not None
    if position and not is_on_way and places.node_at(state) is None:
        text = f"The vehicle stands at no node, but at {coordinates(position)}."
        return Trouble("not at a node", f"{text} {places.map_advice(position)}".strip())
    return None


def warnings_in(state: State, site: SiteMap, own_ids: Container[str]) -> Iterator[str]:
    """Yield the sentences about what needs attention, although the vehicle can work."""
    if errors := [error for error in state.errors if not _is_echo(error, state, own_ids)]:
        yield f"The vehicle reports the warning {_listed(errors)}."
    battery = state.battery_state
    level = battery.battery_charge
    if level is not None and level < site.low_battery and not battery.charging:
        yield f"The vehicle's battery is below {site.low_battery:g}%."


def misfits(factsheet: Factsheet, site: SiteMap) -> Iterator[str]:
    """Yield the sentences about what the plant needs, and the factsheet does not offer."""
    needed = [(PICK, "NODE"), (DROP, "NODE")]
    needed += [(START_CHARGING, "INSTANT"), (STOP_CHARGING, "INSTANT")] * site.has_chargers
    for scope, parts in (("NODE", site.nodes.values()), ("EDGE", site.edges.values())):
        needed += [
            (a["actionType"], scope) for each in parts for a in each.fields.get("actions", ())
        ]
    lacking = [need for need in dict.fromkeys(needed) if not factsheet.supports(*need)]
    if lacking:
        actions = ", ".join(f"{action} ({scope})" for action, scope in lacking)
        yield f"The vehicle's factsheet lacks these actions: {actions}."
    ids = (
        *site.nodes,
        *(edge.id for edge in site.edges.values() if edge.id),
        "1" * FEWEST_ID_DIGITS,
    )
    if wrong := next((id for id in ids if not factsheet.takes_id(id)), None):
        yield f"The vehicle's factsheet does not allow an id such as {wrong!r}."


def _is_echo(error: Error, state: State, own_ids: Container[str]) -> bool:
    """Return whether a warning only answers a repeated message, or an instant action of ours."""
    about = error.about
    update = about.get("orderUpdateId", "")
    is_old_update = (
        error.error_type == "orderUpdateError"
        and about.get("orderId") == state.order_id
        and update.isdecimal()
        and float(update) <= state.order_update_id
    )
    return (
        is_old_update
        or error.error_type == "noOrderToCancel"
        or about.get("actionType") in INSTANT_ACTIONS
        or about.get("actionId", "") in own_ids
    )


def _listed(errors: list[Error]) -> str:
    texts = list(dict.fromkeys(map(str, errors)))
    return "; ".join(texts[:MOST_ERRORS]) + ("; ..." if texts[MOST_ERRORS:] else "")
