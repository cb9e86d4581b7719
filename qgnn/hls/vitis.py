"""Running Vitis HLS on a project."""

import logging
import os
import shutil
import subprocess
from pathlib import Path

from qgnn.errors import QgnnError
from qgnn.files import locked
from qgnn.hls.vendor_reports import find_hls_report

logger = logging.getLogger(__name__)

_LAUNCHERS = {"vitis-run": ["--tcl", "build_prj.tcl", "--mode", "hls"], "vitis_hls": ["-f", "build_prj.tcl"]}


def vitis_command() -> list[str]:
    for name, arguments in _LAUNCHERS.items():
        if found := shutil.which(name):
            return [os.path.abspath(found), *arguments]
    raise QgnnError(
        f"Vitis HLS was not found: neither {' nor '.join(_LAUNCHERS)} is on PATH. Source its settings64.sh, or leave "
        "out --synth. For figures without vendor tools, run qgnn-hls rtl --synth."
    )


def synthesise(command: list[str], folder: Path) -> None:
    log = folder / "vitis.log"
    logger.info(f"Running Vitis HLS. Its output goes to {log}.")
    with locked(folder), log.open("wb") as file:
        done = subprocess.run(command, cwd=folder, stdin=subprocess.DEVNULL, stdout=file, stderr=subprocess.STDOUT)
    if done.returncode or not find_hls_report(folder):
        problem = f"failed with status {done.returncode}" if done.returncode else "wrote no report"
        raise QgnnError(f"Vitis HLS {problem}. The checked project is kept. Read {log}, then run this command again.")
