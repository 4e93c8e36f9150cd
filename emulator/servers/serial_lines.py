"""Serves the devices that speak the mailbox as lines of text."""

from functools import partial

from emulator.servers.serial import LinesServer, serve_lines

serve = partial(serve_lines, LinesServer)
