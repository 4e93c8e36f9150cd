"""How much a client may ask for. docs/operate/install.md states the same."""

CONNECTIONS = 256
STREAMS = 64
UPLOADS = 4  # being read, or waiting for that

BODY_BYTES = 16 * 2**10
ORDERS_BYTES = 16 * 2**20
ORDERS = 100_000  # in one request

IDLE_S = 10.0  # to send a request's head, or to take any of an answer
BODY_S = 10.0
ORDERS_BODY_S = 120.0
READING_S = 120.0  # for a file of orders
ANSWER_S = 60.0  # for a forecast or a download, after which its process is killed
WORKER_BYTES = 2 * 2**30  # of that process
