"""A flat ROOT TTree or RNTuple."""

import os
from collections.abc import Iterator
from typing import IO

from qgnn.data.formats.block import BLOCK_ROWS, Block, from_arrays
from qgnn.data.header import Selection, listing
from qgnn.data.limits import check_size
from qgnn.errors import QgnnError

_TABLES = ["TTree", "TNtuple", "TNtupleD", "ROOT::RNTuple"]


def read_root(stream: IO[bytes], name: str, selection: Selection) -> Iterator[Block]:
    try:
        import uproot
    except ImportError:
        raise QgnnError(f"{name} is a ROOT file, which needs uproot. Run: pip install 'qgnn[uproot]'") from None

    packed = stream.seek(0, os.SEEK_END)
    file = uproot.open(stream, array_cache=None)
    trees = {key: file[key] for key in file.keys(filter_classname=_TABLES, cycle=False)}
    if not trees:
        raise QgnnError(f"{name} holds no tree. Give a ROOT file with a flat tree, one entry per track.")
    branches = {key: tree.branches if hasattr(tree, "branches") else tree.fields for key, tree in trees.items()}
    scores = {key: selection.recognised([branch.name for branch in branches[key]]) for key in trees}
    best, *equals = (key for key in trees if scores[key] == max(scores.values()))
    if equals and scores[best]:
        raise QgnnError(f"{name} holds several trees of tracks: {listing([best, *equals])}. Save each to its own file.")

    places = selection.locate(name, [branch.name for branch in branches[best]])
    rows = trees[best].num_entries
    check_size(name, 4 * len(places) * rows, packed)
    for start in range(0, rows, BLOCK_ROWS):
        span = {"entry_start": start, "entry_stop": min(start + BLOCK_ROWS, rows)}
        arrays = {ours: branches[best][position].array(**span) for ours, position in places.items()}
        if nested := [selection.label(ours) for ours, array in arrays.items() if array.ndim != 1]:
            raise QgnnError(f"{name} holds a list per entry in {listing(nested)}. Flatten it to one entry per track.")
        yield from_arrays("ROOT", {ours: array.to_numpy() for ours, array in arrays.items()})
