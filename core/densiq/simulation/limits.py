"""The largest runs that are accepted."""

MOST_PATHS = 10_000_000
MOST_STEPS = 100_000
# JSON holds whole numbers exactly up to here.
LARGEST_SEED = 2**53 - 1
