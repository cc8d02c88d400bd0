"""Limits on input. Each is checked before anything large is allocated."""

from mec_gym.errors import InputError

FILE_BYTES = 64 * 2**20
DOCUMENT_BYTES = 256 * 2**20  # room for DOCUMENT_VALUES numbers in full precision
SETTINGS_FILE_BYTES = 2**20
PIECE_BYTES = 2 * 2**20  # one element of XML, or one row of a workbook
NESTING = 20
DOCUMENT_VALUES = 10_000_000
TABLE_ROWS = 1_000_000
SET_VALUES = 3_000_000  # a run keeps its set of instances in the header of its weights file
SET_FILES = 100_000

AXES = {
    "users": 100_000,
    "tasks": 10_000,
    "helpers": 1_000,
    "nodes": 1_001,
    "servers": 5_000,
    "subbands": 256,
}
OTHER_AXES = 1_000_000
INSTANCE_VALUES = 64_000_000
BATCH_VALUES = 500_000_000
LOG_VALUES = 100_000_000
POPULATION = 20_000_000
POPULATION_VALUES = 200_000_000

# Products of a few values in this range neither overflow nor vanish in double precision.
SMALLEST = 1e-40
LARGEST = 1e30


def at_most(what: str, amount: int, limit: int) -> None:
    """Refuse an amount past its limit."""
    if amount > limit:
        raise InputError(f"{what} is {amount:,}, past the limit of {limit:,}")
