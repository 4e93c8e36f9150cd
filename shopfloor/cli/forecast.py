"""`shopfloor forecast` and `shopfloor what-if`: predict when the open orders will be done."""

from argparse import ArgumentParser, Namespace
from datetime import datetime
from functools import partial
from zoneinfo import ZoneInfo

from controller.errors import BadInput
from shopfloor.cli import cell_options, options
from shopfloor.cli.output import DIFFERENCE_NOTE, format_difference, print_table
from shopfloor.common.text import NO_VALUE, counted, figure, plain, say
from shopfloor.history.forecast import answers
from shopfloor.history.forecast.answers import Answer
from shopfloor.history.forecast.assumptions import parse_assumptions
from shopfloor.history.forecast.present import read_now

NO_DATE = "no date"
CAUSES_SHOWN = 10


def add_arguments(parser: ArgumentParser) -> None:
    """Describe the command, and add its arguments."""
    add = parser.add_argument
    cell_options.add_journal(parser)
    if parser.get_default("command") == "what-if":
        parser.description = (
            "Simulate the cell from its present state, with and without a change, and show"
            " how the change affects each open order. The running cell is not changed."
        )
        for flag, metavar, text in (
            (
                "--down",
                "NAME=TIME",
                "assume that a machine, station or vehicle is down from now for this long, in the"
                " plant's time unit",
            ),
            ("--rush", "PART=QUANTITY", "assume a new order that has the highest priority"),
            ("--set", "KEY=VALUE", "assume a change to the plant, such as control.dispatch=spt"),
        ):
            add(flag, metavar=metavar, nargs="+", action="extend", default=[], help=text)
        options.add_orders(parser, "more orders that are assumed to arrive now")
    else:
        parser.description = (
            "Simulate the cell many times from its present state, which is read from the journal."
            " For each open order, print when it will probably be done, and the risk that it is"
            " late."
        )
    add("--demand", action="store_true", help="include the new orders that [demand] generates")
    text = "the number of runs, each with different random numbers (default: %(default)s)"
    count = options.whole_number(answers.MIN_ROLLOUTS)
    add("--futures", type=count, default=answers.DEFAULT_ROLLOUTS, metavar="N", help=text)


def run(args: Namespace) -> Answer:
    """Read the cell's present state from the journal, and return the forecast or the what-if."""
    if args.command == "what-if" and not (args.down or args.rush or args.set or args.orders):
        raise BadInput("There is no change to try. Give --down, --rush, --set or --orders.")
    cell = cell_options.locate_journal(args)
    now = read_now(cell.folder, cell.build)
    if args.command == "forecast":
        answer = answers.forecast(now, args.futures, demand=args.demand)
    else:
        orders = partial(options.read_orders, args, kept=cell.order_format)
        assumptions = parse_assumptions(
            now, args.down, args.rush, args.set, orders, cell.plant.parent
        )
        answer = answers.what_if(now, assumptions, args.futures, demand=args.demand)
    return {"mode": cell.mode} | answer


def show(result: Answer) -> None:
    """Print the table of orders, and the assumptions behind it."""
    say(
        f"{plain(result['name'])} ({result['mode']}) at time {figure(result['time'])}"
        f" {result['time_unit']}, {_date(result['at'], result['time_zone'])}, from"
        f" {counted(result['futures'], 'simulated run')}.\n"
    )
    if not result["orders"]:
        say("No order is open.")
        return
    (_show_what_if if "totals" in result else _show_forecast)(result)
    say("\nAssumptions:")
    for assumption in result["assumptions"]:
        say(f"  {plain(assumption)}")


def _show_forecast(result: Answer) -> None:
    def times(order: Answer) -> list[str]:
        return [
            text
            for key in ("median", "p90")
            for text in (_time(order[key]), _date(order[f"{key}_at"], result["time_zone"]))
        ]

    rows = [
        (
            order["id"],
            order["part"],
            f"{order['delivered']}/{order['quantity']}",
            *times(order),
            *_lateness(order),
        )
        for order in result["orders"]
    ]
    rows.append(("all", "", "", *times(result["all"]), "", ""))
    headings = "order", "part", "made", "median", "date", "90%", "date", "due", "late risk"
    print_table(headings, rows, left=2)
    _show_causes([(order["id"], order) for order in result["orders"]])


def _lateness(order: Answer) -> tuple[str, str]:
    return figure(order["due"]), _percent(order["late_risk"])


def _show_what_if(result: Answer) -> None:
    def pair(order: Answer, key: str) -> str:
        text = _percent if key == "late_risk" else _time
        sides = (
            text(order[side][key]) if order[side] else NO_VALUE for side in ("present", "what_if")
        )
        return NO_VALUE if key == "late_risk" and order["due"] is None else " > ".join(sides)

    say("Each pair shows: without the change > with the change. Both use the same random numbers.")
    say(f"{DIFFERENCE_NOTE}\n")
    rows = [
        (
            order["id"],
            order["part"],
            *(pair(order, key) for key in ("median", "p90", "late_risk")),
            format_difference(order["difference"]),
        )
        for order in result["orders"]
    ]
    print_table(("order", "part", "median", "90%", "late risk", "later by"), rows, left=2)
    totals = [
        (
            name,
            figure(total["present"]["mean"]),
            figure(total["what_if"]["mean"]),
            format_difference(total["difference"]),
        )
        for name, total in result["totals"].items()
    ]
    if totals:
        say()
        print_table(
            ("total for the open orders", "without the change", "with the change", "difference"),
            totals,
        )
    sides = ("present", "without the change"), ("what_if", "with the change")
    _show_causes(
        [
            (f"{order['id']}, {text},", order[side])
            for side, text in sides
            for order in result["orders"]
            if order[side]
        ]
    )


def _show_causes(outcomes: list[tuple[str, Answer]]) -> None:
    stuck = [(name, outcome) for name, outcome in outcomes if outcome["stuck_risk"]]
    if stuck:
        say()
    for name, outcome in stuck[:CAUSES_SHOWN]:
        share = f" in {_percent(outcome['stuck_risk'])} of the simulated runs" * (
            outcome["stuck_risk"] < 1
        )
        cause = f", because it waits for {outcome['waits_for']}" if outcome["waits_for"] else ""
        say(plain(f"{name} cannot finish{share}{cause}."))
    if len(stuck) > CAUSES_SHOWN:
        say(f"{len(stuck) - CAUSES_SHOWN:,} more cannot finish.")


def _time(time: float | None) -> str:
    return NO_DATE if time is None else figure(time)


def _percent(share: float | None) -> str:
    return NO_VALUE if share is None else f"{100 * share:.3g}%"


def _date(at: float | None, zone: str | None) -> str:
    if at is None:
        return NO_VALUE
    try:
        date = datetime.fromtimestamp(at, ZoneInfo(zone) if zone else None)
    except (OverflowError, ValueError, OSError):
        return "date out of range"
    return date.replace(tzinfo=None).isoformat(" ", "seconds")
