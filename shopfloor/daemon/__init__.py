"""The process that runs a cell: it builds the controller, and connects it to the operating system.

Read `main` first, and then `running_cell`, which is what the services beside the controller use.
"""
