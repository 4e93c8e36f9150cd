"""A cell in software, which keeps its own physical state and is served over real links.

The emulator shares no state with the controller, so it notices when the controller commands
something that is physically impossible. Read `cell` first. The layers, highest first:

- `servers` offer the PLCs over Modbus, serial lines and MQTT, and inject link faults.
- `cell` builds the equipment and the PLCs from a layout, and holds the clock.
- `plcs` are the PLC programs, one for each handshake.
- `equipment` is the physics: machines, carousels, vehicles, and where each job is.
"""
