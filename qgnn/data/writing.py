"""Saves simulated tracks, a chunk at a time."""

import gzip
import os
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any
from zipfile import ZIP_DEFLATED, ZipFile

import numpy as np

from qgnn.data.columns import INPUT_COLUMNS, TRUTH_COLUMNS
from qgnn.data.simulator import simulated_chunks
from qgnn.errors import QgnnError
from qgnn.files import staged

Chunks = Iterator[dict[str, np.ndarray]]

_NOT_WRITTEN = (".npz", ".npy", ".root", ".xlsx", ".h5", ".bz2", ".xz", ".zst", ".tsv", ".json", ".feather", ".pkl")


def write_simulated(out: str | os.PathLike[str], rows: int, seed: int = 0, *, force: bool = False) -> None:
    """Save `simulate(rows, seed)` as Kaggle's CSV or, by the suffix of `out`, as `.gz`, `.zip` or `.parquet`."""
    out = Path(out)
    require_file_path(out)
    if out.exists() and not force:
        raise QgnnError(f"{out} exists. Choose another --out, or replace it with --force.")
    suffix = out.suffix.lower()
    if suffix in _NOT_WRITTEN:
        raise QgnnError(f"qgnn does not write {suffix} files. End --out in .csv, .csv.gz, .zip or .parquet.")
    write = {".gz": _write_gzip, ".zip": _write_zip, ".parquet": _write_parquet}.get(suffix, _write_csv)
    with staged(out) as partial, partial.open("wb") as file:
        write(simulated_chunks(rows, seed), file)


def require_file_path(out: Path) -> None:
    if out.exists() and not out.is_file():
        raise QgnnError(f"{out} is a folder or a device. Give --out the name of a file.")


def _write_csv(chunks: Chunks, file: IO[bytes] | gzip.GzipFile) -> None:
    import pyarrow as pa
    from pyarrow import csv

    file.write(",".join(("", *INPUT_COLUMNS, *TRUTH_COLUMNS)).encode() + b"\n")
    start = 0
    for chunk in chunks:
        rows = np.arange(start, start + len(chunk["q/pt"]))
        table = pa.table({"": rows, **{name: _as_decimals(values) for name, values in chunk.items()}})
        csv.write_csv(table, file, csv.WriteOptions(include_header=False, quoting_style="none"))
        start += len(rows)


def _as_decimals(values: np.ndarray) -> Any:
    """As in Kaggle's file, even whole numbers have a point. Most columns repeat, so each value is spelled once."""
    import pyarrow as pa
    from pyarrow import compute

    encoded = pa.array(values).dictionary_encode()
    text = encoded.dictionary.cast(pa.string())
    is_whole = compute.match_substring_regex(text, r"^-?\d+$")
    return compute.if_else(is_whole, compute.binary_join_element_wise(text, ".0", ""), text).take(encoded.indices)


def _write_gzip(chunks: Chunks, file: IO[bytes]) -> None:
    # Without a name or a time, one seed gives the same bytes.
    with gzip.GzipFile(filename="", mode="wb", compresslevel=3, fileobj=file, mtime=0) as packed:
        _write_csv(chunks, packed)


def _write_zip(chunks: Chunks, file: IO[bytes]) -> None:
    with (
        ZipFile(file, "w", ZIP_DEFLATED, compresslevel=3) as archive,
        archive.open("tracks.csv", "w", force_zip64=True) as member,
    ):
        _write_csv(chunks, member)


def _write_parquet(chunks: Chunks, file: IO[bytes]) -> None:
    import pyarrow as pa
    from pyarrow import parquet

    schema = pa.schema([(name, pa.float32()) for name in (*INPUT_COLUMNS, *TRUTH_COLUMNS)])
    with parquet.ParquetWriter(file, schema) as writer:
        for chunk in chunks:
            writer.write_table(pa.table(chunk, schema))
