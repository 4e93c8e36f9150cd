"""The error that all commands give when they cannot write an output file."""

from os import PathLike

from controller.errors import BadInput


def cannot_write(path: str | PathLike[str], error: OSError, what: str = "file") -> BadInput:
    """Return the error for an output file that the operating system refuses to write."""
    return BadInput(
        f"{path}: The {what} cannot be written ({error.strerror}). Check that its folder exists"
        " and has free space, and close any program that has the file open."
    )
