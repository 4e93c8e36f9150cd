"""Printing results as tables for people, and as JSON for programs."""

import json
import math
import os
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout
from typing import Any

from shopfloor.common.text import NO_VALUE, plain
from shopfloor.common.units import NO_UNIT, Unit

INTERVAL_NOTE = "The number after ± is the half-width of the 95% confidence interval."
DIFFERENCE_NOTE = f"{INTERVAL_NOTE}\nA * marks a difference whose interval does not contain 0."


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]], left: int = 1) -> None:
    """Print a table, with the first `left` columns aligned left. No cell is ever cut short."""
    from rich.cells import cell_len

    lines = [[plain(cell) for cell in row] for row in (headings, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    for line in lines:
        cells = []
        for column, cell in enumerate(line):
            padding = " " * (widths[column] - cell_len(cell))
            cells.append(cell + padding if column < left else padding + cell)
        print("  ".join(cells).rstrip())
    sys.stdout.flush()


def format_difference(estimate: Mapping[str, float | None], unit: Unit = NO_UNIT) -> str:
    """Format an estimated difference with its sign, and with * if it is significant."""
    mean, ci95 = estimate["mean"], estimate["ci95"]
    if mean is None:
        return f"{NO_VALUE}  "
    significant = ci95 is not None and abs(mean) > ci95
    return f"{'+' * (mean > 0)}{unit.figure(mean, ci95)} {'*' if significant else ' '}"


def print_json(result: dict[str, Any]) -> None:
    """Print the result as one JSON object."""
    print(json.dumps(_finite(result), indent=2, allow_nan=False))


def _finite(data: Any) -> Any:
    """Replace NaN and infinity with None, because JSON cannot hold them."""
    if isinstance(data, dict):
        return {key: _finite(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [_finite(value) for value in data]
    return None if isinstance(data, float) and not math.isfinite(data) else data


@contextmanager
def stdout_to_stderr() -> Iterator[None]:
    """Send all output to standard error, also the output of child processes and C libraries."""
    stdout = sys.stdout
    stdout.flush()
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        stdout.flush()
        os.dup2(kept, 1)
        os.close(kept)
