"""Makes and emulates a cell's devices, whatever their protocols. Read `wiring` first."""
