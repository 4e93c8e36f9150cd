"""`shopfloor schema`."""

from argparse import ArgumentParser, Namespace
from typing import Any

from shopfloor.cli.output import print_json


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("kind", choices=("plant", "config"), help="the file that it describes")


def run(args: Namespace) -> dict[str, Any]:
    from shopfloor.config.schemas import schema

    return schema(args.kind)


show = print_json
