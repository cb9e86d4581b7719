"""An HLS project's C++, compiled for this computer and run. Nothing here needs TensorFlow or hls4ml."""

import os
import tempfile
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from qgnn.data import INPUT_COLUMNS, write_estimates
from qgnn.errors import QgnnError
from qgnn.files import damaged, staged
from qgnn.hls.checks import require_equal
from qgnn.hls.folder import REPORT, read_report
from qgnn.hls.tools import compiler, run_tool

EXECUTABLE = "emulate"
INPUTS = "tb_data/tb_input_features.dat"
ANSWERS = "tb_data/tb_output_predictions.dat"


def predict_hls(
    project: str | Path,
    data: Any,
    out: str | Path,
    *,
    columns: Mapping[str, str] | None = None,
    skip_bad_rows: bool = False,
) -> dict[str, int]:
    """Run the project's compiled firmware on `data`, and write `row,pt` to `out`.

    This runs the program in the project's folder, so give it only projects that you trust. The other arguments and
    the counts that it returns are those of `qgnn.data.write_estimates`.
    """
    folder = Path(project)
    report = _read_hls_report(folder)
    try:
        low, high = np.array(report["trained_range"], float).reshape(2, len(INPUT_COLUMNS))
    except (KeyError, TypeError, ValueError) as error:
        raise damaged(folder / REPORT, error) from None
    if not os.access(folder / EXECUTABLE, os.X_OK):
        raise QgnnError(f"{folder} has no compiled firmware that can be run. Compile it with qgnn-hls check.")
    return write_estimates(
        lambda words: _emulate(folder / EXECUTABLE, words),
        data,
        out,
        columns=columns,
        skip_bad_rows=skip_bad_rows,
        trained_range=(low, high),
    )


def check_hls(project: str | Path) -> dict[str, int]:
    """Compile a project as it now is, and compare it with Keras's answers in its test vectors.

    Returns `tracks_checked` and `mismatches`; raises on one mismatch. Only firmware that passes replaces the one
    that `predict_hls` runs.
    """
    folder = Path(project)
    expected = _read_hls_report(folder).get("tracks_checked")
    words, answers = _read_vectors(folder / INPUTS, np.float32), _read_vectors(folder / ANSWERS, np.float64)
    if words.shape != (expected, len(INPUT_COLUMNS)) or answers.shape != (expected, 1):
        raise damaged((folder / INPUTS).parent, f"it does not hold {expected} tracks and their answers")
    return {"tracks_checked": len(words), "mismatches": compile_and_compare(folder, words, answers.ravel())}


def compile_and_compare(folder: Path, words: np.ndarray, answers: np.ndarray) -> int:
    with staged(folder.absolute() / EXECUTABLE) as executable, tempfile.TemporaryDirectory() as scratch:
        command = [compiler(), "-std=c++14", "-O1", "-w", "-Ifirmware/ap_types", "emulate.cpp", "-o", str(executable)]
        # A compiler that is killed leaves its intermediate files behind.
        run_tool("Compiling the firmware", command, folder, env={"TMPDIR": scratch})
        return require_equal("The firmware", _emulate(executable, words), answers)


def write_vectors(folder: Path, words: np.ndarray, answers: np.ndarray) -> None:
    # Enough digits to give back the same float and double.
    np.savetxt(folder / INPUTS, words, "%.9g")
    np.savetxt(folder / ANSWERS, answers, "%.17g")


def _read_vectors(path: Path, dtype: type) -> np.ndarray:
    try:
        with warnings.catch_warnings(action="error"):
            return np.loadtxt(path, dtype, ndmin=2)
    except (ValueError, UserWarning) as error:
        raise damaged(path, error) from None


def _read_hls_report(folder: Path) -> dict[str, Any]:
    report = read_report(folder)
    if report.get("kind") != "hls":
        raise QgnnError(f"{folder} is not an HLS project. Give a folder that qgnn-hls build wrote.")
    return report


def _emulate(executable: Path, words: np.ndarray) -> np.ndarray:
    remedy = "Compile it for this computer with qgnn-hls check."
    try:
        feed = np.ascontiguousarray(words, np.float32).tobytes()
        output = run_tool("The compiled firmware", [executable.absolute()], executable.parent, feed)
    except OSError as error:
        raise QgnnError(f"{executable} does not run ({error.strerror}). {remedy}") from None
    if len(output) != 8 * len(words):
        raise QgnnError(f"{executable} does not give one pT for each track. {remedy}")
    return np.frombuffer(output, np.float64)
