"""Writing that a crash cannot leave half done."""

import csv
import json
import os
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from qgnn.errors import QgnnError

_LOCK = ".lock"
_PARTIAL = ".partial-"
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


@contextmanager
def staged(path: Path) -> Iterator[Path]:
    """Yield a path to fill, as a file or a folder, that takes the place of `path` only once it is whole."""
    path.parent.mkdir(parents=True, exist_ok=True)
    for leftover in path.parent.glob(f"{_PARTIAL}*"):
        writer = leftover.name.removeprefix(_PARTIAL).partition("-")[0]
        if leftover.name == f"{_PARTIAL}{writer}-{path.name}" and not _is_alive(writer):
            _remove(leftover)
    partial = path.with_name(f"{_PARTIAL}{os.getpid()}-{path.name}")
    try:
        yield partial
        partial.replace(path)
    finally:
        _remove(partial)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Create `folder` and keep other commands out of it. The system frees the lock if the process dies."""
    from filelock import FileLock, Timeout

    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / _LOCK)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise QgnnError(f"Another command is writing to {folder}. Wait for it, or choose another --out.") from None
    try:
        yield
    finally:
        lock.release()


def is_vacant(folder: Path) -> bool:
    """Whether `folder` is absent or holds nothing but what `locked` and `staged` leave."""
    if not folder.is_dir():
        return not folder.exists()
    return all(entry.name.startswith((_LOCK, _PARTIAL)) for entry in folder.iterdir())


def write_text(path: Path, text: str) -> None:
    with staged(path) as partial:
        partial.write_text(text, encoding="utf-8")


def write_json(path: Path, content: Any) -> None:
    write_text(path, json.dumps(content, indent=2, allow_nan=False) + "\n")


def read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
    except FileNotFoundError:
        raise QgnnError(f"{path} is missing. Restore it from a copy, or make the folder again.") from None
    except (ValueError, RecursionError) as error:
        raise damaged(path, error) from None
    if not isinstance(content, dict):
        raise damaged(path, "it holds no JSON object")
    return content


def damaged(path: Path, cause: object) -> QgnnError:
    return QgnnError(f"{path} is damaged ({cause}). Restore it from a copy, or make it again.")


def too_new(folder: Path, version: int, known: int) -> QgnnError:
    return QgnnError(f"{folder} has format version {version}, newer than this qgnn's {known}. Upgrade qgnn.")


def write_csv(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    """Write a small table. `None` is an empty cell, and text that a spreadsheet would evaluate stays text."""
    with staged(path) as partial, partial.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(key for row in rows for key in row)), lineterminator="\n")
        writer.writerow({key: _as_text(key) for key in writer.fieldnames})
        writer.writerows({key: _as_text(value) for key, value in row.items()} for row in rows)


def _as_text(value: Any) -> Any:
    return f"'{value}" if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS) else value


def _is_alive(process: str) -> bool:
    try:
        os.kill(int(process), 0)
    except (ProcessLookupError, ValueError, OverflowError):
        return False
    except PermissionError:
        pass
    return True


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    elif path.exists():
        path.unlink()
