"""The physical state of the emulated machines, carousels and vehicles.

Read `floor` first: it defines how equipment executes a command. `layout` describes a cell as data.
"""
