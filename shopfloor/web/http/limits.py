"""The limits on what a client may ask for. docs/operate/install.md lists them too."""

CONNECTIONS = 256
STREAMS = 64
UPLOADS = 4  # that are being read, or wait to be read

BODY_BYTES = 16 * 2**10
ORDERS_BYTES = 16 * 2**20
ORDERS = 100_000  # in one request

IDLE_S = 10.0  # to send a request's headers, or to receive the next part of an answer
BODY_S = 10.0
ORDERS_BODY_S = 120.0
READING_S = 120.0  # for a file of orders
ANSWER_S = 60.0  # for a forecast or a download; then its worker is killed
WORKER_BYTES = 2 * 2**30  # that worker's memory
