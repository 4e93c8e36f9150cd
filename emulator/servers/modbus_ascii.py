"""Serves the devices that speak Modbus ASCII."""

from functools import partial

from emulator.servers.serial import AsciiServer, serve_lines

serve = partial(serve_lines, AsciiServer)
