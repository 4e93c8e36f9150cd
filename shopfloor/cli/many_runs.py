"""The options that `sweep` and `optimize` share: what runs their simulations, and where."""

from argparse import ArgumentParser, Namespace

from shopfloor.cli import options
from shopfloor.extras import require_design


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--seed", type=options.whole(0), default=0, metavar="N", help="the same gives the same")
    add("--engine", choices=("blocks", "compiled"), help="(default: compiled, if it will do)")
    where = parser.add_mutually_exclusive_group().add_argument
    where("--workers", type=options.whole(1), metavar="N", help="cores to use (default: all)")
    where("--scheduler", metavar="ADDRESS", help="run on the Dask cluster with this scheduler")


def require_libraries(args: Namespace, *modules: str) -> None:
    cluster = ["distributed"] * (args.scheduler is not None)
    require_design(f"`shopfloor {args.command}`", "numba", "scipy", *modules, *cluster)
