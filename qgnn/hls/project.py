"""A run as a Vitis HLS project, compiled and checked against Keras."""

import logging
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from qgnn.errors import QgnnError
from qgnn.files import staged, write_json
from qgnn.hls import folder as project
from qgnn.hls.checks import CheckTracks
from qgnn.hls.cmssw import library_name, write_cmssw
from qgnn.hls.emulator import compile_and_compare, write_vectors
from qgnn.hls.sources import write_sources
from qgnn.hls.target import Target
from qgnn.hls.tools import compiler, render
from qgnn.hls.vendor_reports import find_hls_report
from qgnn.hls.vitis import synthesise, vitis_command
from qgnn.training.runs import Run, newest_quantised_run

logger = logging.getLogger(__name__)

PROJECTS = Path("hls_projects")
STRATEGIES = ("latency", "distributed_arithmetic")


def build_hls(
    run: Run | str | Path | None = None,
    out: str | Path | None = None,
    *,
    target: Target = Target(),  # noqa: B008
    tracks: CheckTracks = CheckTracks(),  # noqa: B008
    reuse_factor: int = 1,
    strategy: str = "latency",
    cmssw: bool = False,
    cmssw_name: str | None = None,
    synth: bool = False,
) -> dict[str, Any]:
    """Write a Vitis HLS project, compile its C++ and compare it with Keras. One mismatch raises, and leaves nothing.

    Args:
        run: A quantised run; the newest one if None.
        out: A folder that does not exist yet; `hls_projects/<run>` if None.
        target: The part and the clock.
        tracks: What the firmware is checked on.
        reuse_factor: The clocks between tracks, over which a dense layer shares its multipliers.
        strategy: `latency`, or `distributed_arithmetic` for shifts and adders in place of multipliers.
        cmssw: Add the emulator library's sources, in `cmssw/`.
        cmssw_name: The library's name, which implies `cmssw`; `QGNN_<run>_v1` if None.
        synth: Then run Vitis HLS. If `out` is this same project, not yet synthesised, only that is done.

    Returns:
        The content of `report.json`, and the project's `path`.
    """
    run = project.quantised_run(newest_quantised_run() if run is None else run)
    folder = PROJECTS / run.name if out is None else Path(out)
    _require_possible(reuse_factor, strategy)
    library = library_name(cmssw_name, run.name) if cmssw or cmssw_name else None
    vitis = vitis_command() if synth else None
    report = project.identity("hls", run, target, reuse_factor=reuse_factor, strategy=strategy, cmssw=library)
    if not (vitis and project.holds(folder, report) and not find_hls_report(folder)):
        _write(run, folder, target, tracks, report)
    if vitis:
        synthesise(vitis, folder)
    return {"path": str(folder), **project.read_report(folder)}


def _require_possible(reuse_factor: int, strategy: str) -> None:
    if strategy not in STRATEGIES:
        raise QgnnError(f"There is no strategy {strategy!r}. Choose {' or '.join(STRATEGIES)}.")
    if not 1 <= reuse_factor <= 4096:
        raise QgnnError(f"A reuse factor of {reuse_factor} is not possible. Choose from 1 to 4096.")
    if strategy == "distributed_arithmetic":
        if reuse_factor > 1:
            raise QgnnError("Distributed arithmetic has no multipliers to reuse. Leave out --reuse-factor.")
        if not find_spec("da4ml"):
            raise QgnnError("Distributed arithmetic needs da4ml. Install it with pip install 'hls4ml[da]'.")


def _write(run: Run, folder: Path, target: Target, tracks: CheckTracks, identity: dict[str, Any]) -> None:
    project.require_vacant(folder)
    compiler()
    words, sources = tracks.load()
    program, ports, answers = project.load_model(run, words)
    report = identity | project.describe(run, *ports, target, sources) | {"hls4ml": version("hls4ml")}
    with staged(folder.resolve()) as partial:
        write_sources(program, partial, target, identity["reuse_factor"], identity["strategy"])
        write_vectors(partial, words, answers)
        logger.info(f"Compiling the firmware of {run.name} and checking it on {len(words):,} tracks.")
        report["mismatches"] = compile_and_compare(partial, words, answers)
        if report["cmssw"]:
            logger.info("Compiling and checking the CMSSW emulator's copy.")
            write_cmssw(program, partial / "cmssw", report["cmssw"], report["model_sha256"], words, answers)
        render("hls_readme.md", partial / "README.md", **project.readme_values(report))
        write_json(partial / project.REPORT, report)
        # Another command may have finished there meanwhile.
        project.require_vacant(folder)
