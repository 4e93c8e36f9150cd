"""How much a user's file may hold. docs/reference/limits.md states the same."""

MEGABYTE = 2**20

FILE_BYTES = 64 * MEGABYTE
TOML_BYTES = 16 * MEGABYTE
UNPACKED_BYTES = 256 * MEGABYTE  # all that an xlsx file holds, unzipped
NESTING = 32  # of tables and lists in TOML

ROWS = 1_048_576  # as in a spreadsheet, so empty ones count
COLUMNS = 1_000
ROWS_ABOVE_HEADER = 100  # that are not empty

NAME_LENGTH = 200  # of an order's id, a part or a station
QUANTITY = 1_000_000
EQUIPMENT = 1_000  # machines at a station, slots, vehicles, workers, jobs in a batch
JOBS = 1_000_000  # for one order, with those that its `needs` bring
LIVE_JOBS = 100_000  # for all the open orders of a controller, which must stay quick to save
PRIORITY = 1_000_000_000  # either side of 0
TIME = 1e15
YEARS = range(1971, 3000)  # what every system can turn into local time
WORD = 65_535  # stations, parts, steps and recipes: PLCs are told each in 16 bits
