"""The sizes past which a file is refused. docs/inputs.md states them."""

from rezago.errors import InputError

GIB = 2**30

FILE_BYTES = 32 * GIB
UNPACKED_BYTES = 32 * GIB
# Unpacked size over packed size, for a file that unpacks to more than ANY_RATIO_BYTES.
PACKING_RATIO = 500
ANY_RATIO_BYTES = GIB // 4
# Workbooks and JSON documents cannot be streamed, and take several times their size in memory.
DOCUMENT_BYTES = GIB // 2
LINE_BYTES = 4 * 2**20
ROWS = 100_000_000
COLUMNS = 20_000
TERRITORIES = 20_000
SPAN_YEARS = 60


def check_limit(where: str, found: float, limit: int, what: str, advice: str) -> None:
    if found > limit:
        raise InputError(f"{where} is past the limit of {limit:,} {what}. {advice}")
