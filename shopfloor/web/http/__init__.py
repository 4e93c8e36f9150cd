"""The lowest layer: connections, access control and limits. Read `guard` first."""
