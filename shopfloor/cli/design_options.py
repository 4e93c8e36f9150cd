"""The options that `sweep` and `optimize` share: what runs their simulations, and where."""

from argparse import ArgumentParser, Namespace

from shopfloor.cli import options
from shopfloor.common.extras import require_design


def add_arguments(parser: ArgumentParser) -> None:
    options.add_seed(parser)
    text = "what simulates (default: compiled, if it has all that the plant uses)"
    parser.add_argument("--engine", choices=("blocks", "compiled"), help=text)
    where = parser.add_mutually_exclusive_group().add_argument
    where(
        "--workers", type=options.whole_number(1), metavar="N", help="cores to use (default: all)"
    )
    where("--scheduler", metavar="ADDRESS", help="run on the Dask cluster with this scheduler")


def require_libraries(args: Namespace, *modules: str) -> None:
    cluster = ["distributed"] * (args.scheduler is not None)
    require_design(f"`shopfloor {args.command}`", "numba", "scipy", *modules, *cluster)
