"""`shopfloor forecast` and `shopfloor what-if`."""

from argparse import ArgumentParser, Namespace
from datetime import datetime
from functools import partial

from controller.errors import BadInput
from shopfloor.cli import cell_options, options
from shopfloor.cli.compare import shown_difference
from shopfloor.cli.output import print_table
from shopfloor.common.text import NO_VALUE, counted, figure, plain, say
from shopfloor.history.forecast import answers
from shopfloor.history.forecast.answers import Answer
from shopfloor.history.forecast.assumptions import parse_assumptions
from shopfloor.history.forecast.present import read_now

NO_DATE = "no date"
CAUSES_SHOWN = 10


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    cell_options.add_journal(parser)
    if parser.get_default("command") == "what-if":
        for flag, metavar, text in (
            ("--down", "NAME=TIME", "a machine, a station or a vehicle is down from now"),
            ("--rush", "PART=QUANTITY", "an order comes now, and goes before all others"),
            ("--set", "KEY=VALUE", "the plant is changed, as control.dispatch=spt"),
        ):
            add(flag, metavar=metavar, nargs="+", action="extend", default=[], help=text)
        options.add_orders(parser, "further orders that come now")
    add("--demand", action="store_true", help="let the plant's [demand] bring further orders")
    text = "simulations from the floor as it is (default: %(default)s)"
    futures = options.whole_number(answers.FEWEST)
    add("--futures", type=futures, default=answers.FUTURES, metavar="N", help=text)


def run(args: Namespace) -> Answer:
    if args.command == "what-if" and not (args.down or args.rush or args.set or args.orders):
        raise BadInput("there is nothing to suppose; give --down, --rush, --set or --orders")
    cell = cell_options.locate_journal(args)
    now = read_now(cell.folder, cell.build)
    if args.command == "forecast":
        answer = answers.forecast(now, args.futures, demand=args.demand)
    else:
        orders = partial(options.read_orders, args)
        supposed = parse_assumptions(now, args.down, args.rush, args.set, orders, cell.plant.parent)
        answer = answers.what_if(now, supposed, args.futures, demand=args.demand)
    return {"mode": cell.mode} | answer


def show(result: Answer) -> None:
    say(
        f"{plain(result['name'])} ({result['mode']}) at time {figure(result['time'])}"
        f" {result['time_unit']}, {_date(result['at'])}; {counted(result['futures'], 'future')}.\n"
    )
    if not result["orders"]:
        say("No order is open.")
        return
    (_show_what_if if "totals" in result else _show_forecast)(result)
    say("\nThis assumes:")
    for assumption in result["assumptions"]:
        say(f"  {plain(assumption)}")


def _show_forecast(result: Answer) -> None:
    def times(it: Answer) -> list[str]:
        return [
            text for key in ("median", "p90") for text in (_time(it[key]), _date(it[f"{key}_at"]))
        ]

    rows = [
        (it["id"], it["part"], f"{it['delivered']}/{it['quantity']}", *times(it), *_lateness(it))
        for it in result["orders"]
    ]
    rows.append(("all", "", "", *times(result["all"]), "", ""))
    headings = "order", "part", "made", "median", "date", "90%", "date", "due", "late"
    print_table(headings, rows, left=2)
    _show_causes([(it["id"], it) for it in result["orders"]])


def _lateness(order: Answer) -> tuple[str, str]:
    return figure(order["due"]), _percent(order["late_risk"])


def _show_what_if(result: Answer) -> None:
    def pair(order: Answer, key: str) -> str:
        text = _percent if key == "late_risk" else _time
        sides = (
            text(it[key]) if (it := order[side]) else NO_VALUE for side in ("present", "what_if")
        )
        return NO_VALUE if key == "late_risk" and order["due"] is None else " > ".join(sides)

    say("Each pair is the present course > what if, on the same random numbers.")
    say("± gives the 95% interval; * marks a difference whose interval leaves out 0.\n")
    rows = [
        (
            it["id"],
            it["part"],
            *(pair(it, key) for key in ("median", "p90", "late_risk")),
            shown_difference(it["difference"]),
        )
        for it in result["orders"]
    ]
    print_table(("order", "part", "median", "90%", "late", "later by"), rows, left=2)
    totals = [
        (
            name,
            figure(it["present"]["mean"]),
            figure(it["what_if"]["mean"]),
            shown_difference(it["difference"]),
        )
        for name, it in result["totals"].items()
    ]
    if totals:
        say()
        print_table(("the orders open now", "present", "what if", "difference"), totals)
    sides = ("present", "on the present course"), ("what_if", "in the what-if")
    _show_causes(
        [
            (f"{it['id']}, {text},", it[side])
            for side, text in sides
            for it in result["orders"]
            if it[side]
        ]
    )


def _show_causes(outcomes: list[tuple[str, Answer]]) -> None:
    stuck = [(name, it) for name, it in outcomes if it["stuck_risk"]]
    if stuck:
        say()
    for name, it in stuck[:CAUSES_SHOWN]:
        share = f" in {_percent(it['stuck_risk'])} of the futures" * (it["stuck_risk"] < 1)
        cause = f": it waits for {it['waits_for']}" if it["waits_for"] else ""
        say(plain(f"{name} cannot finish{share}{cause}."))
    if len(stuck) > CAUSES_SHOWN:
        say(f"Nor can {len(stuck) - CAUSES_SHOWN:,} more.")


def _time(time: float | None) -> str:
    return NO_DATE if time is None else figure(time)


def _percent(share: float | None) -> str:
    return NO_VALUE if share is None else f"{100 * share:.3g}%"


def _date(at: float | None) -> str:
    try:
        return NO_VALUE if at is None else datetime.fromtimestamp(at).isoformat(" ", "seconds")
    except (OverflowError, ValueError, OSError):
        return "beyond the calendar"
