"""`shopfloor orders`."""

from argparse import SUPPRESS, ArgumentParser, Namespace

from shopfloor.cli import operate, options, which_cell
from shopfloor.cli.operate import Result
from shopfloor.cli.output import print_table
from shopfloor.cli.runner import JSON_HELP, sentence
from shopfloor.common.text import counted, figure, say


def add_arguments(parser: ArgumentParser) -> None:
    which_cell.add_daemon(parser, bare=False)
    actions = parser.add_subparsers(dest="action", metavar="ACTION", required=True)

    def action(name: str, text: str) -> ArgumentParser:
        inner = actions.add_parser(name, help=text, description=sentence(text), allow_abbrev=False)
        which_cell.add_daemon(inner, bare=name == "list")
        inner.add_argument("--json", action="store_true", default=SUPPRESS, help=JSON_HELP)
        return inner

    add = action("add", "take all the orders in a file, or none")
    add.add_argument("orders", metavar="FILE", help="CSV, xlsx or JSON")
    options.add_doubts(add, "an order file")
    listing = action("list", "show the orders and how far they are")
    listing.add_argument("--open", action="store_true", help="leave out those that have ended")
    cancel = action("cancel", "begin no more jobs for an order")
    prioritize = action("prioritize", "change an order's priority")
    for inner in (cancel, prioritize):
        inner.add_argument("order", metavar="ID", help="the order's id")
    prioritize.add_argument("priority", type=int, metavar="N", help="the higher goes first")


def run(args: Namespace) -> Result:
    if args.action == "add":
        return _add(args)
    if args.action == "list":
        return operate.ask(args, "orders", open=args.open)
    return operate.perform(args, args.action)


def _add(args: Namespace) -> Result:
    """The file is read here, against the plant that runs, so that errors can name its rows."""
    from models.plant.reader import parse_plant

    running = operate.ask(args, "plant")
    orders = options.read_orders(args, parse_plant(running["text"], trusted=True))
    args.mode = running["mode"]
    return operate.ask(args, "add orders", orders=[order.to_json() for order in orders])


def show(result: Result) -> None:
    if "added" in result:
        known = f"; it had {result['known']:,} already" if result["known"] else ""
        operate.tell(result, f"took {counted(len(result['added']), 'order')}{known}")
    elif "orders" in result:
        _show_list(result)
    else:
        operate.show(result)


def _show_list(result: Result) -> None:
    operate.tell(result, counted(len(result["orders"]), "order"))
    times = "release", "due", "ended"
    rows = [
        (
            *(order[key] for key in ("id", "part", "state")),
            f"{order['delivered']}/{order['quantity']}",
            order["priority"],
            *(figure(order[key]) for key in times),
        )
        for order in result["orders"]
    ]
    if rows:
        say()
        print_table(("id", "part", "state", "delivered", "priority", *times), rows, left=3)
