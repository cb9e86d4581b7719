"""Parquet."""

import os
from collections.abc import Iterator
from typing import IO

from qgnn.data.formats.block import BLOCK_ROWS, Block, from_arrays
from qgnn.data.header import Selection
from qgnn.data.limits import check_size


def read_parquet(stream: IO[bytes], name: str, selection: Selection) -> Iterator[Block]:
    from pyarrow import parquet

    packed = stream.seek(0, os.SEEK_END)
    # Buffered, so that a file of one huge row group still streams.
    file = parquet.ParquetFile(stream, buffer_size=2**18, pre_buffer=False)
    names = file.schema_arrow.names
    places = selection.locate(name, names)
    pages = sum(file.metadata.row_group(group).total_byte_size for group in range(file.num_row_groups))
    check_size(name, max(pages, 4 * len(places) * file.metadata.num_rows), packed)
    wanted = [names[position] for position in places.values()]
    for batch in file.iter_batches(BLOCK_ROWS, columns=wanted, use_threads=False):
        arrays = {ours: batch.column(batch.schema.names.index(names[position])) for ours, position in places.items()}
        yield from_arrays("Parquet", {ours: array.to_numpy(zero_copy_only=False) for ours, array in arrays.items()})
