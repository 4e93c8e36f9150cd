"""The emulator's servers. Read `hosting` first.

The server of a built-in driver is the module with the driver's name, such as `modbus_tcp` for
`modbus-tcp`. Such a module has a function `serve`. The other modules hold what servers share.
"""
