"""Describes an exception that a user's driver or a plug-in has raised."""

import traceback


def describe_failure(error: BaseException) -> str:
    """Return the exception's class and text, with the file and the line that raised it."""
    frame = traceback.extract_tb(error.__traceback__)[-1]
    place = "" if frame.filename.startswith("<") else f" ({frame.filename}: line {frame.lineno})"
    return f"{type(error).__name__}: {error}{place}"
