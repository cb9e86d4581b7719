"""The simulator against the statistics of the real dataset."""

import numpy as np
import pandas as pd
import pytest
from sklearn.ensemble import HistGradientBoostingRegressor

from qgnn.data import read_tracks, simulate, simulated_tracks
from qgnn.errors import QgnnError

REAL_CUT = 20.2114
STATIONS = (0, 2, 3, 4)


@pytest.fixture(scope="module")
def muons():
    table = simulate(150_000).astype(float)
    return table.assign(pt=1 / table["q/pt"].abs())


@pytest.fixture(scope="module")
def filtered(muons):
    return muons[muons.pt <= REAL_CUT]


def test_pt_quartiles(muons):
    assert muons.pt.quantile([0.25, 0.5, 0.75]).tolist() == pytest.approx([3.13, 4.85, 9.96], rel=0.03)


def test_share_below_the_real_cut(muons, filtered):
    assert len(filtered) / len(muons) == pytest.approx(0.873, abs=0.01)


def test_filtered_pt(filtered):
    assert (filtered.pt.mean(), filtered.pt.std()) == pytest.approx((5.767, 3.938), rel=0.02)


def test_theta(muons):
    assert (muons.Theta_0.mean(), muons.Theta_0.std()) == pytest.approx((6.20, 3.01), rel=0.06)


@pytest.mark.parametrize(
    ("column", "real"), [("Phi_0", 17.75), ("BendingAngle_0", 14.94), ("PatternStraightness", 1.87)]
)
def test_spread(muons, column, real):
    assert muons[column].std() == pytest.approx(real, rel=0.05)


@pytest.mark.parametrize(
    ("column", "real", "tolerance"),
    [
        ("BendingAngle_0", -0.86, 0.05),
        ("BendingAngle_2", -0.25, 0.05),
        ("BendingAngle_3", 0.26, 0.05),
        ("BendingAngle_4", 0.29, 0.05),
        ("PatternStraightness", 0.94, 0.03),
    ],
)
def test_correlation_with_the_target(muons, column, real, tolerance):
    assert muons[column].corr(muons["q/pt"]) == pytest.approx(real, abs=tolerance)


def test_phi_steps_in_every_cell(muons, shared):
    cells = pd.read_csv(shared / "data/dphi_quantiles.csv").query(
        "zone <= 2 and 1 <= qpt_bin <= 7 and ref_station == 0"
    )
    assert len(cells) == 3 * 7 * 3
    for cell in cells.itertuples():
        in_zone = muons.EtaAngle.abs().between(cell.abs_eta_lo, cell.abs_eta_hi)
        inside = muons[in_zone & muons["q/pt"].between(cell.qpt_lo, cell.qpt_hi)]
        low, median, high = (60 * (inside[f"Phi_{cell.station}"] - inside.Phi_0)).quantile([0.05, 0.5, 0.95])
        width = cell.q95 - cell.q05
        assert abs(median - cell.q50) / width <= 0.10, cell
        assert 0.7 <= (high - low) / width <= 1.2, cell


def test_error_of_a_constant(filtered):
    assert (filtered.pt - filtered.pt.mean()).abs().mean() == pytest.approx(2.99, abs=0.06)


def test_boosted_trees_find_it_as_hard_as_the_real_data(filtered):
    from threadpoolctl import threadpool_limits

    steps = filtered[[f"Phi_{station}" for station in STATIONS]].diff(axis=1).iloc[:, 1:]
    features = np.hstack([steps, filtered.iloc[:, :31]])
    train = len(filtered) * 4 // 5
    trees = HistGradientBoostingRegressor(loss="absolute_error", max_iter=150, random_state=0)
    # OpenMP's threads wait on each other for long when other tests hold the cores.
    with threadpool_limits(1):
        estimates = trees.fit(features[:train], filtered.pt[:train]).predict(features[train:])
    assert 0.78 <= np.abs(estimates - filtered.pt[train:]).mean() <= 1.00


def test_flags_and_geometry(muons):
    assert not muons.filter(like="Mask").any().any()
    assert [set(muons[f"RingNumber_{station}"]) for station in STATIONS] == [{1, 4}, {1}, {1, 2}, {1, 2}]
    assert muons.filter(like="TimeInfo").mean().tolist() == pytest.approx([-0.02] * 4, abs=0.002)
    assert muons.Front_2.corr(muons.Front_3) == pytest.approx(-0.88, abs=0.05)
    assert muons.Theta_0.corr(muons.RingNumber_0) == pytest.approx(-0.80, abs=0.05)
    assert muons.MedianTheta.corr(muons.Phi_2) > 0.99
    assert muons.PhiAngle.abs().max() <= np.pi


def test_a_seed_fixes_the_tracks_and_fewer_are_the_start_of_more():
    many = simulate(20_000, seed=5)
    pd.testing.assert_frame_equal(simulate(300, seed=5), many[:300])
    assert not simulate(300, seed=6).equals(many[:300])
    assert not many.duplicated().any()


def test_tracks_are_those_of_the_table():
    tracks, read = simulated_tracks(20_000, seed=1), read_tracks(simulate(20_000, seed=1))
    assert (tracks.fingerprint, tracks.source) == (read.fingerprint, read.source)
    np.testing.assert_array_equal(tracks.eta, read.eta)
    np.testing.assert_array_equal(tracks.row, np.arange(20_000))


@pytest.mark.parametrize(("rows", "seed"), [(0, 0), (5, -1)])
def test_impossible_requests(rows, seed):
    with pytest.raises(QgnnError, match="or more"):
        simulate(rows, seed)
