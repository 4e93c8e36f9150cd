"""`shopfloor probe`."""

import asyncio
import time
from argparse import ArgumentParser, Namespace
from typing import Any

from drivers.handshakes.tag import Value, shown
from shopfloor.cli import cell_options
from shopfloor.cli.output import print_table
from shopfloor.cli.runner import Failed
from shopfloor.common.text import NO_VALUE, counted, plain, say
from shopfloor.config.loading import load_config
from shopfloor.daemon.probing import Report, probe


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the arguments of `probe`."""
    parser.description = (
        "Connect to each real device of a config, and print its state, heartbeat and round-trip"
        " time. The command only reads, so no machine moves. The exit code is 1 if a machine"
        " fails the check."
    )
    cell_options.add_config(parser)
    parser.add_argument(
        "--watch", action="store_true", help="print each change until you press Ctrl-C"
    )


def run(args: Namespace) -> dict[str, Any]:
    """Read each device of the config, and fail if one of them has a problem."""
    # As for a dry run, since a config that is being commissioned lacks some of its devices.
    loaded = load_config(cell_options.config_path(args), mode="dry-run")
    result = asyncio.run(probe(loaded.device_plan, _print_change if args.watch else None))
    if failing := [report for report in result["devices"] if report["cause"]]:
        raise Failed(
            f"{len(failing)} of {counted(len(result['devices']), 'machine')} failed", result
        )
    return result


def _print_change(report: Report) -> None:
    beat = report["heartbeat"] and f"heartbeat {report['heartbeat']}"
    parts = report["state"], beat, _round_trip(report, ""), _values(report), report["cause"]
    say(
        plain(f"{time.strftime('%H:%M:%S')} {report['resource']}: {'; '.join(filter(None, parts))}")
    )


def _round_trip(report: Report, otherwise: str) -> str:
    if not report["answers"]:
        return otherwise
    lost = (
        f" ({report['failed_reads']} of {report['reads']} lost)" if report["failed_reads"] else ""
    )
    return f"{report['round_trip_ms']:.1f} ms{lost}"


def _values(report: Report) -> str:
    texts = {name: _without_zeros(value) for name, value in report["values"].items()}
    return " ".join(f"{name}={text}" for name, text in texts.items() if text != "")


def _without_zeros(value: Value | list[int] | None) -> str:
    if not isinstance(value, list):
        return NO_VALUE if value is None else shown(value)
    used = max((place for place, word in enumerate(value, 1) if word), default=0)
    return ",".join(map(str, value[:used]))


def _tag_cells(resource: str, tag: Report) -> list[object]:
    address = tag["address"] if tag["bit"] is None else f"{tag['address']}.{tag['bit']}"
    if tag["words"] is None:
        raw = tag.get("raw") or NO_VALUE
    elif tag["type"] == "bit" and tag["bit"] is None:  # a bit that is not part of a word
        raw = tag["words"][0]
    else:
        raw = " ".join(f"0x{word:04X}" for word in tag["words"])
    value = _without_zeros(tag["value"])
    return [resource, tag["name"], tag["table"] or NO_VALUE, address, tag["type"], raw, value]


def _remarks(device: Report) -> list[str]:
    values = None if device["tags"] else _values(device)  # tags have a table of their own
    notes = [f"{tag['name']} has no value. {tag['note']}" for tag in device["tags"] if tag["note"]]
    return [text for text in (values, *notes, *device["adaptations"], device["cause"]) if text]


def show(result: dict[str, Any]) -> None:
    """Print the result as text."""
    devices = result["devices"]
    rows = (
        (
            *(report[key] or NO_VALUE for key in ("resource", "address", "state", "heartbeat")),
            _round_trip(report, NO_VALUE),
        )
        for report in devices
    )
    print_table(("machine", "address", "state", "heartbeat", "round trip"), rows, left=4)
    if tags := [
        _tag_cells(device["resource"], tag) for device in devices for tag in device["tags"]
    ]:
        say()
        headings = ["machine", "tag", "table", "wire address", "type", "raw", "value"]
        if all(row[2] == NO_VALUE for row in tags):  # only Modbus has tables
            headings[2:4], tags = ["address"], [row[:2] + row[3:] for row in tags]
        print_table(headings, tags, left=len(headings))
    say()
    for device in devices:
        for text in _remarks(device):
            say(plain(f"{device['resource']}: {text}"))
    if result["not_probed"]:
        say(plain(f"These devices have no link to probe: {', '.join(result['not_probed'])}"))
