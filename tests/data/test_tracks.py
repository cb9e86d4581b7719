"""The source, the fingerprint and the split."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import train_test_split

from qgnn.data import provenance, read_tracks, simulate, simulated_tracks, split_tracks
from qgnn.errors import QgnnError


@pytest.fixture(scope="module")
def tracks():
    return simulated_tracks(5003)


def test_importing_loads_no_heavy_library():
    code = "import sys, qgnn.data; print({'pandas', 'pyarrow', 'scipy', 'tensorflow', 'uproot'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_fingerprint_follows_words_pt_and_order(clean):
    words = clean.words.copy()
    words[17, 8] += 1 / 8
    others = [replace(clean, words=words), replace(clean, pt=clean.pt * 2), clean[::-1], clean[1:]]
    assert len({each.fingerprint for each in [clean, *others]}) == 5


def test_simulated_tracks_stay_known_through_sorting_and_rounding(table, save):
    assert read_tracks(save(table.sort_values("Phi_0")[::3].to_csv(float_format="%.6f"))).source == "simulated"
    assert read_tracks(table, truth=False).source == "simulated"
    assert read_tracks(table.assign(PhiAngle=table.PhiAngle + 1e-4)).source == "file"


def test_cms_is_known_by_its_length_and_first_rows(shared, monkeypatch):
    real = pd.read_csv(shared / "data/real_rows_kaggle.csv", index_col=0)
    monkeypatch.setattr(provenance, "_CMS_ROWS", {"kaggle": 5, "parent": 13})
    assert read_tracks(real).source == read_tracks(shared / "data/real_rows_parent.npz").source == "cms"
    assert read_tracks(real[:4]).source == read_tracks(real[::-1]).source == "file"
    assert read_tracks(pd.concat([real, simulate(8)])).source == "file"


@pytest.mark.parametrize("filter", ["iqr", "none"])
def test_split_is_the_papers(tracks, filter):
    pt = pd.Series(tracks.pt, dtype=float)
    lower, upper = pt.quantile([0.25, 0.75])
    cut = upper + 1.5 * (upper - lower) if filter == "iqr" else None
    rest, test = train_test_split(tracks.row[pt <= (cut or np.inf)], test_size=0.2, random_state=1)

    splits = split_tracks(tracks, filter)
    assert splits.cut == cut
    assert splits.test.row.tolist() == test.tolist()
    assert sorted([*splits.train.row, *splits.validation.row]) == sorted(rest)
    assert len(splits.validation) == pytest.approx(0.08 * (len(rest) + len(test)), abs=1)
    for name in ("words", "pt", "eta"):
        np.testing.assert_array_equal(getattr(splits.train, name), getattr(tracks, name)[splits.train.row])

    paper = split_tracks(tracks, filter, validate_on_test=True)
    assert (paper.train.row.tolist(), paper.validation.row.tolist()) == (rest.tolist(), test.tolist())


def test_filter_has_a_lower_fence_too(tracks):
    pt = np.linspace(100, 110, len(tracks), dtype=np.float32)
    pt[7] = 2
    splits = split_tracks(replace(tracks, pt=pt))
    assert min(part.pt.min() for part in (splits.train, splits.validation, splits.test)) == 100


def test_what_cannot_be_split(tracks):
    assert len(split_tracks(tracks[:100], "none").train) == 72
    for few in (tracks[:0], tracks[:100]):
        with pytest.raises(QgnnError, match=r"Too few .* minimum is 100"):
            split_tracks(few)
    with pytest.raises(QgnnError, match="no true pT"):
        split_tracks(replace(tracks, pt=None))
    with pytest.raises(QgnnError, match="iqr or none"):
        split_tracks(tracks, "median")
