"""The console and the HTTP API. Read `server` first.

The folders are layers, and each imports only from those below it:

    server, app        start the server, and assemble the FastAPI application
    routes             one module for each group of routes
    shared             what all clients share: caches, event streams, uploads and metrics
    workers, drawing   long computations in other processes, and the layout of the cell's drawing
    http               connections, access control and limits

`static` has the console itself, as plain JavaScript modules. Read its `main.js` first.
"""
