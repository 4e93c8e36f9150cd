"""`shopfloor orders`: adds and lists a running cell's orders, and has the actions on orders."""

from argparse import SUPPRESS, ArgumentParser, Namespace
from zoneinfo import ZoneInfo

from controller.live.actions import ACTIONS
from shopfloor.cli import cell_options, operate, options
from shopfloor.cli.operate import Result
from shopfloor.cli.output import print_table
from shopfloor.cli.runner import JSON_HELP, sentence
from shopfloor.common.dates import date_text, zone_note
from shopfloor.common.text import counted, figure, say


def add_arguments(parser: ArgumentParser) -> None:
    """Add the subcommands `add` and `list`, and one for each action on orders."""
    parser.description = (
        "Add orders to a running cell, list its orders, cancel an order, or change an order's"
        " priority. `shopfloor orders ACTION --help` lists the options of an action."
    )
    cell_options.add_daemon(parser, bare=False)
    subcommands = parser.add_subparsers(dest="action", metavar="ACTION", required=True)

    def subcommand(name: str, text: str) -> ArgumentParser:
        inner = subcommands.add_parser(
            name, help=text, description=sentence(text), allow_abbrev=False
        )
        cell_options.add_daemon(inner, bare=name == "list")
        inner.add_argument("--json", action="store_true", default=SUPPRESS, help=JSON_HELP)
        return inner

    add = subcommand("add", "add all the orders in a file, or none if one is wrong")
    add.add_argument("orders", metavar="FILE", help="an order file: CSV, xlsx or JSON")
    options.add_order_format(add)
    listing = subcommand("list", "show the orders and their progress")
    listing.add_argument("--open", action="store_true", help="leave out the orders that have ended")
    for action in ACTIONS.values():
        if action.parent_command == "orders":
            operate.add_action_arguments(subcommand(action.name, action.summary), action)


def run(args: Namespace) -> Result:
    """Send the subcommand's request to the daemon."""
    if args.action == "add":
        return _add(args)
    if args.action == "list":
        return operate.ask(args, "orders", open=args.open, clock=not args.json)
    return operate.perform(args, ACTIONS[args.action])


def _add(args: Namespace) -> Result:
    """Read the file here, against the running plant, so that errors can name the file's rows."""
    from models.files.text import read_bytes
    from models.files.warning import warn
    from models.plant.order_files import read_order_list
    from models.plant.order_format import OrderFormat
    from models.plant.reader import parse_plant

    running = operate.ask(args, "plant")
    args.mode = running["mode"]
    plant = parse_plant(running["text"], trusted=True)
    form = options.order_format(args, OrderFormat(**running.get("order_format", {})))
    listed = read_order_list(read_bytes(args.orders), plant, form, args.orders)
    # An export may list years of finished orders. The daemon needs only those that it has open.
    in_cell = operate.ask(args, "orders", open=True)["orders"] if listed.not_open else ()
    ids = [order["id"] for order in in_cell if order["id"] in listed.not_open]
    answer = operate.ask(
        args,
        "add orders",
        orders=[order.to_json() for order in listed.orders],
        not_open={name: listed.not_open[name] for name in ids},
        is_export=listed.is_export,
    )
    for warning in answer.get("warnings", ()):
        warn(f"{args.orders}: {warning}")
    return answer | ({"skipped": dict(listed.skipped)} if listed.skipped else {})


def show(result: Result) -> None:
    """Print the answer to any of the subcommands."""
    if "added" in result:
        known = f" It had {result['known']:,} already." if result["known"] else ""
        operate.tell(result, f"The cell took {counted(len(result['added']), 'order')}.{known}")
    elif "orders" in result:
        _show_list(result)
    else:
        operate.show(result)


def _show_list(result: Result) -> None:
    operate.tell(result, f"The list has {counted(len(result['orders']), 'order')}.")
    # A daemon of release 0.1.0 sends no clock, so its times stay numbers.
    origin, unit_s, zone_name = result.get("clock", (None, None, None))
    zone = ZoneInfo(zone_name) if zone_name else None

    def moment(time: float | None) -> str:
        if time is None or origin is None:
            return figure(time)
        return date_text(origin + time * unit_s, zone)

    times = "release", "due", "ended"
    rows = [
        (
            *(order[key] for key in ("id", "part", "state")),
            f"{order['delivered']}/{order['quantity']}",
            order["priority"],
            *(moment(order[key]) for key in times),
        )
        for order in result["orders"]
    ]
    if rows:
        say("" if origin is None else f"{zone_note(zone)}\n")
        print_table(("id", "part", "state", "delivered", "priority", *times), rows, left=3)
