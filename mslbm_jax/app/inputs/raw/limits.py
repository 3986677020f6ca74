"""The limits on size, beyond which an input is refused before it can exhaust the memory."""

MAX_BYTES = 4 << 30
MAX_LINE_BYTES = 16 << 20
MAX_CELLS = 250_000_000
MAX_COLUMNS = 20_000
MAX_NODES = 5_000_000
MAX_VIEWS = 10_000

# A packed file may always unpack to this size, and beyond it to a multiple of its own size.
FREE_UNPACKED_BYTES = 512 << 20
MAX_PACKING_RATIO = 100


def max_unpacked_bytes(packed_bytes: int) -> int:
    return min(MAX_BYTES, max(FREE_UNPACKED_BYTES, MAX_PACKING_RATIO * packed_bytes))
