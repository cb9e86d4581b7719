"""Running outside programs, and filling in the files that they read."""

import os
import shutil
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from qgnn.errors import QgnnError

TEMPLATES = Path(__file__).parent / "templates"


def compiler() -> str:
    names = [os.environ["CXX"]] if os.environ.get("CXX") else ["g++", "c++", "clang++"]
    for name in names:
        if found := shutil.which(name):
            return os.path.abspath(found)
    raise QgnnError(
        f"No C++ compiler was found (tried {', '.join(names)}). Install g++, for example with apt install g++, "
        "or set CXX to the path of yours."
    )


def run_tool(
    task: str, command: Sequence[str | Path], folder: Path, feed: bytes = b"", env: Mapping[str, str] | None = None
) -> bytes:
    """Run `command` in `folder`, with no shell, and return its standard output."""
    done = subprocess.run(command, cwd=folder, input=feed, capture_output=True, env={**os.environ, **(env or {})})
    if done.returncode:
        lines = (done.stderr or done.stdout).decode(errors="replace").splitlines()
        errors = [line for line in lines if "error" in line.lower()] or lines[-5:]
        raise QgnnError(
            f"{task} failed with status {done.returncode}. Check the free memory and disk space, and what it said:\n"
            + "\n".join(line[:300] for line in errors[:5])
        )
    return done.stdout


def render(template: str, path: Path, **values: Any) -> None:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(TEMPLATES),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    path.write_text(environment.get_template(template).render(values), encoding="utf-8")
