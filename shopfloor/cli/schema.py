"""`shopfloor schema`: print the JSON Schema of a plant file or a config."""

from argparse import ArgumentParser, Namespace
from typing import Any

from shopfloor.cli.output import print_json


def add_arguments(parser: ArgumentParser) -> None:
    """Describe the command, and add its argument."""
    parser.description = (
        "Print the JSON Schema of the plant file or of the config. An editor can use the schema to"
        " complete and check the file while you type."
    )
    parser.add_argument("kind", choices=("plant", "config"), help="the kind of file to describe")


def run(args: Namespace) -> dict[str, Any]:
    """Return the schema of the chosen kind of file."""
    from shopfloor.config.schemas import schema

    return schema(args.kind)


show = print_json
