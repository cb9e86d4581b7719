import numpy as np
import pytest

from qgnn.hls import build_hls, build_rtl
from qgnn.hls.emulator import ANSWERS
from qgnn.models import NETWORKS

pytestmark = pytest.mark.slow


def assert_exact_hls(run, out):
    assert build_hls(run, out)["mismatches"] == 0
    # A model that gave one answer would match whatever the firmware did inside.
    assert len(np.unique(np.loadtxt(out / ANSWERS))) > 10


@pytest.mark.parametrize("model", NETWORKS)
def test_every_preset_is_exact_in_hls(make_run, tmp_path, model):
    assert_exact_hls(make_run(model), tmp_path / "hls")


@pytest.mark.parametrize("bits", [4, 6, 12, 16])
@pytest.mark.parametrize("model", ["station-edgeconv-16", "eta-mpl-a1"])
def test_every_width_is_exact_in_hls(make_run, tmp_path, model, bits):
    assert_exact_hls(make_run(model, bits), tmp_path / "hls")


@pytest.mark.parametrize("bits", [4, 6, 12, 16])
def test_every_width_is_exact_in_verilog(make_run, tmp_path, bits):
    assert build_rtl(make_run("compact", bits), tmp_path / "rtl")["mismatches"] == 0


@pytest.mark.parametrize("model", ["mlp", "station-edgeconv-16", "eta-mpl-a5"])
def test_presets_are_exact_in_verilog(make_run, tmp_path, model):
    assert build_rtl(make_run(model), tmp_path / "rtl")["mismatches"] == 0


@pytest.mark.parametrize("build", [build_hls, build_rtl])
@pytest.mark.parametrize(
    "options",
    [
        {"model": "compact", "form": "inverse"},
        {"model": "compact", "form": "log"},
        {"model": "eta-mpl-a1", "canonical": False, "bits": 16, "widths": (3,), "head": (4,)},
        {"model": "station-mixed-128", "widths": (3, 3, 3, 3), "head": (4,), "bits": 12},
    ],
    ids=["inverse", "log", "as_published", "mixed"],
)
def test_tables_and_the_papers_inputs_are_exact(make_run, tmp_path, build, options):
    assert build(make_run(**options), tmp_path / "project")["mismatches"] == 0
