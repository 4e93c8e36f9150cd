"""Work for a request, in a process of its own. A thread would take the GIL from the loop."""
