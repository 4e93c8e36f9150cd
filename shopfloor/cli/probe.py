"""`shopfloor probe`."""

import asyncio
import time
from argparse import ArgumentParser, Namespace
from typing import Any

from shopfloor.cli import which_cell
from shopfloor.cli.frame import Failed
from shopfloor.cli.output import NO_VALUE, counted, plain, print_table, say
from shopfloor.config import load_config
from shopfloor.service.probing import Report, probe


def add_arguments(parser: ArgumentParser) -> None:
    which_cell.add_config(parser)
    parser.add_argument("--watch", action="store_true", help="print each change, until Ctrl-C")


def run(args: Namespace) -> dict[str, Any]:
    # As for a dry run, since a config that is being commissioned lacks some of its devices.
    setup = load_config(which_cell.config(args), mode="dry-run")
    result = asyncio.run(probe(setup, _tell if args.watch else None))
    if failing := [it for it in result["devices"] if it["cause"]]:
        raise Failed(
            f"{len(failing)} of {counted(len(result['devices']), 'machine')} failed", result
        )
    return result


def _tell(it: Report) -> None:
    beat = it["heartbeat"] and f"heartbeat {it['heartbeat']}"
    parts = it["state"], beat, _round_trip(it, ""), _values(it), it["cause"]
    say(plain(f"{time.strftime('%H:%M:%S')} {it['resource']}: {'; '.join(filter(None, parts))}"))


def _round_trip(it: Report, otherwise: str) -> str:
    if not it["answers"]:
        return otherwise
    lost = f" ({it['failed_reads']} of {it['reads']} lost)" if it["failed_reads"] else ""
    return f"{it['round_trip_ms']:.1f} ms{lost}"


def _values(it: Report) -> str:
    shown = {name: _without_zeros(value) for name, value in it["values"].items()}
    return " ".join(f"{name}={value}" for name, value in shown.items() if value != "")


def _without_zeros(value: float | list[int]) -> str:
    if not isinstance(value, list):
        return f"{value:.12g}"
    used = max((place for place, word in enumerate(value, 1) if word), default=0)
    return ",".join(map(str, value[:used]))


def show(result: dict[str, Any]) -> None:
    devices = result["devices"]
    rows = (
        (
            *(it[key] or NO_VALUE for key in ("resource", "address", "state", "heartbeat")),
            _round_trip(it, NO_VALUE),
        )
        for it in devices
    )
    print_table(("machine", "address", "state", "heartbeat", "round trip"), rows, left=4)
    say()
    for it in devices:
        for text in filter(None, (_values(it), it["cause"])):
            say(plain(f"{it['resource']}: {text}"))
    if result["not_probed"]:
        say(plain(f"With no link to probe: {', '.join(result['not_probed'])}"))
