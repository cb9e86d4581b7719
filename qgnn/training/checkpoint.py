"""A training's state after an epoch, as plain arrays."""

import json
import zipfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from qgnn.errors import QgnnError
from qgnn.files import staged


@dataclass
class Checkpoint:
    history: list[dict[str, Any]] = field(default_factory=list)
    variables: list[np.ndarray] = field(default_factory=list)
    """Those of the model and its optimizer after the last epoch."""
    best: list[np.ndarray] = field(default_factory=list)
    """The model's weights after its best epoch."""

    def save(self, path: Path) -> None:
        arrays: dict[str, Any] = {"history": json.dumps(self.history)}
        for kind in ("variables", "best"):
            arrays |= {f"{kind}{index}": array for index, array in enumerate(getattr(self, kind))}
        with staged(path) as partial, partial.open("wb") as file:
            np.savez(file, **arrays)

    @classmethod
    def load(cls, path: Path) -> "Checkpoint":
        try:
            with np.load(path, allow_pickle=False) as arrays:
                lists = ([arrays[key] for key in arrays if key.startswith(kind)] for kind in ("variables", "best"))
                return cls(json.loads(arrays["history"].item()), *lists)
        except (ValueError, KeyError, EOFError, zipfile.BadZipFile):
            raise QgnnError(f"{path} is damaged. Delete it to train this run again from its first epoch.") from None
