"""The daemon's outside: its links, its logs, its socket, and what systemd hears from it."""
