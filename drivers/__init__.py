"""The links to PLCs, and the handshakes that give a task to a PLC exactly once.

Each protocol is one folder with a `config.py`, which `registry` finds by the config's `driver`.
The protocols share `base` (what a `config.py` must provide), `handshakes` and `ports`. Read
`base/config.py` first, and then `mqtt/config.py` as an example.
"""
