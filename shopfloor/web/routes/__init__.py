"""The routes. Each module has a `router`, which `app.ROUTES` lists. Read `status` first.

Every handler is `async`, because only the event loop may touch the run. A handler's docstring is
its description in the OpenAPI document.
"""
