"""The worker processes that answer slow requests. Read `client` first.

`download`, `forecast` and `upload` each run as a process, for one request.
"""
