"""Sizes past which input is refused at once. All lie well above real use."""

MAX_REDIRECT_DEPTH = 32
#: Of a file, and of all that a file of data unpacks to.
MAX_FILE_BYTES = 512 * 2**20
#: Of the tags in a file of data.
MAX_NESTING = 32
MAX_COMMANDS = 5_000_000
MAX_INVERTERS = 10_000
#: Designing keeps every step in memory.
MAX_DESIGN_STEPS = 20_000
#: Validation keeps none, so this only bounds the wait: about four years of minutes.
MAX_VALIDATION_STEPS = 2_000_000
MAX_DAY = 3660
MAX_ADDED_PV_PERCENT = 1000
