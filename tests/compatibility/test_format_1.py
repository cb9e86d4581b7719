"""A run of format version 1, with every kind of layer. Never train it again: users' runs are not trained again either.

It was made by: qgnn-train --rows 1000 --epochs 60 --batch-size 64 --bits 8 --graph eta --edges chain6
--backbone mpl edgeconv gcn gat sage message --widths 4 4 4 4 4 4 --head 4
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import qgnn
from qgnn.data import to_words
from qgnn.hls import build_hls

STORED = Path(__file__).with_name("format_1")


def test_the_run_opens_whole_and_gives_the_same_bits():
    run = qgnn.open_run(STORED / "run")
    assert run.settings.backbone == ("mpl", "edgeconv", "gcn", "gat", "sage", "message")
    assert [epoch["epoch"] for epoch in run.history()] == list(range(1, 61))
    test = run.estimates("test")
    assert np.abs(test.estimate - test.pt).mean() == pytest.approx(run.metrics["mae"])
    expected = pd.read_csv(STORED / "pt.csv")["pt"]
    assert expected.nunique() > 10
    np.testing.assert_array_equal(qgnn.estimate(run.model, to_words(pd.read_csv(STORED / "tracks.csv"))), expected)


@pytest.mark.slow
def test_the_run_becomes_firmware(tmp_path):
    assert build_hls(STORED / "run", tmp_path / "project")["mismatches"] == 0
