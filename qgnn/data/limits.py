"""How much input qgnn takes. The limits lie far above the dataset, and stop a hostile or damaged file early."""

from qgnn.errors import QgnnError

FILE_BYTES = 16 * 2**30
LINE_BYTES = 2**20
LINES_PER_ROW = 100
TITLE_LINES = 200
# A spreadsheet may pad its export to 2**20 rows.
SPARE_EMPTY_LINES = 2**21
NESTED_ARCHIVES = 2
# Tracks pack about 5 to 1. Small files may pack as tightly as they like.
PACKING_RATIO = 100
PACKING_RATIO_FROM_BYTES = 2**28
TRACKS_IN_MEMORY = 30_000_000
MOSTLY_BAD_FROM_ROWS = 100_000


def check_size(name: str, unpacked: int, packed: int | None = None) -> None:
    if unpacked > FILE_BYTES:
        raise QgnnError(
            f"{name} holds more than the limit of {FILE_BYTES / 2**30:g} GiB a file, unpacked. "
            "Split it into several files."
        )
    if packed and unpacked > max(PACKING_RATIO_FROM_BYTES, PACKING_RATIO * packed):
        raise QgnnError(
            f"{name} unpacks to more than the limit of {PACKING_RATIO} times its size, as tracks never do. "
            "If you trust it, save it as a plain CSV and give that."
        )
