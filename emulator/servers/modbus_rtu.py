"""Serves the devices that speak Modbus RTU."""

from functools import partial

from emulator.servers.serial import RtuServer, serve_lines

serve = partial(serve_lines, RtuServer)
