"""Each module has a `router`. Handlers are `async`, since the run belongs to the loop."""
