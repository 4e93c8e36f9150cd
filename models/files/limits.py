"""The limits on what a user's file may hold. docs/reference/limits.md gives the same numbers."""

MEGABYTE = 2**20

FILE_BYTES = 64 * MEGABYTE
TOML_BYTES = 16 * MEGABYTE
UNPACKED_BYTES = 256 * MEGABYTE  # the whole content of an xlsx file, unzipped
NESTING = 32  # of sections and lists in TOML

ROWS = 1_048_576  # as in a spreadsheet, so empty rows count
COLUMNS = 1_000
ROWS_ABOVE_HEADER = 100  # empty rows do not count
CHOICES = 1_000  # the headings and values of --column and --only, together

NAME_LENGTH = 200  # of an order's id, a part or a station
INSTRUCTIONS = 4_000  # characters, for one step
QUANTITY = 1_000_000
EQUIPMENT = 1_000  # machines at a station, slots, vehicles, workers, jobs in a batch
OPTIONS = 100  # of one step
MEASURES = 100  # of one step
UNIT_LENGTH = 20  # of a measured value's unit
JOBS = 1_000_000  # for one order, including the jobs for its `needs`
LIVE_JOBS = 100_000  # for all open orders of a controller, so that its snapshots stay fast
PRIORITY = 1_000_000_000  # above or below 0
LATE_COST = 1_000_000_000
PERIODS = 1_000  # in each list of a calendar
MAINTENANCES = 100  # entries of one station's `maintenance`
NODES = 10_000  # of a layout
EDGES = 40_000
OVERLAPS = 500_000  # pairs of edges whose bounding boxes overlap, and which may therefore cross
PASSING_STATES = 2_000_000  # that the check of an overfull layout may search
CONTROL_POINTS = 100_000  # of all curves of a layout
DEGREE = 10  # of a curve
ACTIONS = 100  # of a node or an edge, and parameters of an action
BASE = 20  # nodes that are released to a vehicle in advance
METRES = 1e7  # of a coordinate or a length; the coordinates of a national grid fit
SLOWEST, FASTEST = 0.001, 100.0  # a vehicle's speed, in metres a second
TIME = 1e15
YEARS = range(1971, 3000)  # every operating system can convert these years to local time
WORD = 65_535  # stations, parts, steps and recipes: a PLC receives each number in 16 bits
