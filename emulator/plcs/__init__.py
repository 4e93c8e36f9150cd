"""The programs of the emulated PLCs, one for each handshake."""
