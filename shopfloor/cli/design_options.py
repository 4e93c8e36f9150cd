"""The options that `sweep` and `optimize` share: which engine simulates, and where it runs."""

from argparse import ArgumentParser, Namespace

from shopfloor.cli import options
from shopfloor.common.extras import require_design


def add_arguments(parser: ArgumentParser) -> None:
    """Add the options for the seed, the engine and the workers."""
    options.add_seed(parser)
    text = "the simulation engine (default: compiled, if it supports all the plant's features)"
    parser.add_argument("--engine", choices=("blocks", "compiled"), help=text)
    add = parser.add_mutually_exclusive_group().add_argument
    text = "the number of processor cores to use (default: all)"
    add("--workers", type=options.whole_number(1), metavar="N", help=text)
    text = "the address of a Dask scheduler, whose cluster then runs the simulations"
    add("--scheduler", metavar="ADDRESS", help=text)


def require_libraries(args: Namespace, *modules: str) -> None:
    """Refuse if a library of the engine, of the cluster or in `modules` is not installed."""
    cluster = ["distributed"] * (args.scheduler is not None)
    require_design(f"`shopfloor {args.command}`", "numba", "scipy", *modules, *cluster)
