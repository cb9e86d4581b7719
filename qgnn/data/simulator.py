"""Single muons in four endcap stations. The constants are a fit to the dataset's statistics, not detector constants.

Angles are in counts until the last step, and arrays of hits are (station, muon).
"""

from collections.abc import Iterator
from itertools import count
from typing import TYPE_CHECKING

import numpy as np

from qgnn.data.columns import (
    DEGREES_PER_PHI_COUNT,
    DEGREES_PER_THETA_COUNT,
    STATIONS,
    THETA_OFFSET_DEGREES,
)
from qgnn.data.provenance import marked
from qgnn.data.tracks import Tracks, join
from qgnn.data.words import digitise, transverse_momentum
from qgnn.errors import QgnnError

if TYPE_CHECKING:
    import pandas as pd

_DRAWS = 2**15
_INNER_RING_BEND_STEP = 1.846


def simulate(rows: int, seed: int = 0) -> "pd.DataFrame":
    """Simulate `rows` tracks in the Kaggle layout. With one seed, fewer rows are the start of more."""
    import pandas as pd

    return pd.concat(map(pd.DataFrame, simulated_chunks(rows, seed)), ignore_index=True)


def simulated_tracks(rows: int, seed: int = 0) -> Tracks:
    """The tracks of `simulate(rows, seed)`, without the table in between."""

    def chunks() -> Iterator[Tracks]:
        start = 0
        for table in simulated_chunks(rows, seed):
            pt = transverse_momentum(table["q/pt"])
            yield Tracks(
                digitise(table), pt, table["EtaAngle"], start + np.arange(len(pt)), len(pt), source="simulated"
            )
            start += len(pt)

    return join(chunks())


def simulated_chunks(rows: int, seed: int) -> Iterator[dict[str, np.ndarray]]:
    if rows < 1:
        raise QgnnError(f"Cannot simulate {rows} tracks. Ask for 1 or more.")
    if seed < 0:
        raise QgnnError(f"The seed is {seed}. Choose 0 or more.")
    for chunk in count():
        table = {name: values[:rows] for name, values in _table(np.random.default_rng([seed, chunk])).items()}
        yield table
        rows -= len(table["q/pt"])
        if not rows:
            return


def _table(rng: np.random.Generator) -> dict[str, np.ndarray]:
    k, eta = _muons(rng)
    # The bending angle goes with q/p rather than with q/pT.
    t = 3.268 / np.sinh(np.abs(eta))
    u = k * t
    steps = _phi_steps(rng, k, t, u)
    theta = _thetas(rng, eta, u)
    ring = _rings(theta)
    phi = _phis(rng, steps, ring)
    sector = rng.integers(6, size=len(k))
    global_phi = phi * DEGREES_PER_PHI_COUNT - 7 + 60 * sector

    hits = {
        "Phi": phi * DEGREES_PER_PHI_COUNT,
        "Theta": theta * DEGREES_PER_THETA_COUNT,
        "BendingAngle": _bends(rng, steps, t, ring),
        "TimeInfo": np.where(rng.random(phi.shape) < 0.02, -1, 0),
        "RingNumber": ring,
        "Front": _fronts(global_phi, ring),
        "Mask": np.zeros_like(phi),
    }
    table = {
        **{
            f"{name}_{station}": row for name, rows in hits.items() for station, row in zip(STATIONS, rows, strict=True)
        },
        **_pattern(phi, theta, t),
        "q/pt": k,
        "PhiAngle": (np.radians(global_phi[1]) + 1.204 * u + np.pi) % (2 * np.pi) - np.pi,
        "EtaAngle": eta,
    }
    seen = _is_in_chambers(phi, theta)
    table = {name: values[seen].astype(np.float32) + np.float32(0) for name, values in table.items()}
    table["PhiAngle"] = marked(table["PhiAngle"].astype(np.float64), digitise(table)).astype(np.float32)
    return table


def _muons(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """q/pT and η of the muons that leave four hits: fewer at low pT and at low |η|."""
    k, eta = rng.uniform(1 / 7000, 0.5, _DRAWS), rng.uniform(1.5, 2.5, _DRAWS)
    efficiency = np.interp(k, [0, 0.1, 0.3, 0.5], [1, 0.93, 0.85, 0.27]) * np.interp(eta, [1.6, 2], [0.38, 1])
    kept = rng.random(_DRAWS) < efficiency
    charge, endcap = rng.choice([-1, 1], (2, _DRAWS))
    return (charge * k)[kept], (endcap * eta)[kept]


def _tails(rng: np.random.Generator, shape: int | tuple[int, ...], tail: float, widening: float) -> np.ndarray:
    """A factor on a Gaussian's width: `widening` for the share `tail` of draws, else 1."""
    return np.where(rng.random(shape) < tail, widening, 1.0)


def _phi_steps(rng: np.random.Generator, k: np.ndarray, t: np.ndarray, u: np.ndarray) -> np.ndarray:
    """Bending between stations, and scattering kicks that carry on to the later ones."""
    scattering = np.abs(k) * (1 + 1.9 * u**2) * _tails(rng, len(k), tail=0.04, widening=2.5)
    a, b, c = rng.standard_normal((3, len(k))) * np.outer([140, 50, 70], scattering)
    return np.stack(
        [
            -840 * k * t**1.23 * (1 + 1.8 * k**2 - 1.55 * u**2) + a,
            -k * (137 - 1110 * u**2) + 0.31 * a + b,
            -k * (198 * (1 - t) - 1110 * u**2) + 0.2 * a + 0.6 * b + c,
        ]
    )


def _thetas(rng: np.random.Generator, eta: np.ndarray, u: np.ndarray) -> np.ndarray:
    at_vertex = (np.degrees(2 * np.arctan(np.exp(-np.abs(eta)))) - THETA_OFFSET_DEGREES) / DEGREES_PER_THETA_COUNT
    scattered = at_vertex + 6 * np.abs(u) * rng.standard_normal(len(u))
    shift = np.array([[0.4], [-0.3], [-0.5], [-0.4]]) - np.outer([9, 14, 15, 14], u**2)
    return np.rint(scattered + shift + rng.normal(0, 0.45, shift.shape))


def _rings(theta: np.ndarray) -> np.ndarray:
    return np.stack(
        [np.where(theta[0] <= 18, 4, 1), np.ones(theta.shape[1]), 1 + (theta[2] >= 44), 1 + (theta[3] >= 38)]
    )


def _phis(rng: np.random.Generator, steps: np.ndarray, ring: np.ndarray) -> np.ndarray:
    first = 60 * rng.uniform(18, 79, steps.shape[1]) - 0.4 * steps[0]
    phi = np.vstack([first, steps]).cumsum(axis=0) + rng.normal(0, 3, ring.shape)
    stray = rng.random(ring.shape) < 0.01
    phi[stray] += rng.normal(0, 40, np.count_nonzero(stray))
    half_strip = np.vstack([np.where(ring[0] == 4, 6.25, 4.7), np.where(ring[1:] == 1, 8, 4)])
    return np.rint(np.rint(phi / half_strip) * half_strip)


def _bends(rng: np.random.Generator, steps: np.ndarray, t: np.ndarray, ring: np.ndarray) -> np.ndarray:
    first = 0.061 * steps[0] * t**-0.7 + rng.normal(0, 5.3, len(t)) * _tails(rng, len(t), tail=0.02, widening=6)
    step = np.where(ring[0] == 4, _INNER_RING_BEND_STEP, 1)
    first = np.where(np.abs(first) < 3, 0, np.rint(first / step) * step)
    slopes = np.stack([0.03 * steps[1] + 0.009 * steps[0], 0.08 * steps[2], 0.08 * steps[2]])
    slopes += rng.normal(0, 4, slopes.shape)
    return np.vstack([first, np.where(np.abs(slopes) > 8, np.sign(slopes), 0)])


def _fronts(global_phi: np.ndarray, ring: np.ndarray) -> np.ndarray:
    """Neighbouring chambers overlap, so they alternate between front and rear."""
    station = np.array(STATIONS)[:, None]
    chamber_degrees = np.where((station == 0) | (ring == 2), 10, 20)
    is_odd = np.floor((global_phi - 15) / chamber_degrees) % 2 == 1
    return is_odd == ((station == 0) | ((station >= 3) & (ring == 1)))


def _pattern(phi: np.ndarray, theta: np.ndarray, t: np.ndarray) -> dict[str, np.ndarray]:
    # From the hits: a bin of the true q/pT would give the target away.
    measured_k = -0.72 * (phi[1] - phi[0]) / (840 * t**1.23)
    return {
        "PatternStraightness": np.digitize(measured_k, [-0.365, -0.26, -0.155, -0.07, 0.07, 0.155, 0.26, 0.365]),
        "Zone": np.digitize(theta[1], [16, 24, 35, 42], right=True),
        "MedianTheta": np.minimum(np.rint((0.25 * phi[0] + 0.75 * phi[1]) / 32), 154),
    }


def _is_in_chambers(phi: np.ndarray, theta: np.ndarray) -> np.ndarray:
    in_sector = (phi >= [[660], [140], [140], [140]]) & (phi <= 4960)
    in_station = (theta >= [[5], [5], [5], [6]]) & (theta <= [[53], [49], [np.inf], [np.inf]])
    between_rings = (theta[2:] > [[40], [35]]) & (theta[2:] < [[44], [38]])
    return np.all(np.vstack([in_sector, in_station, ~between_rings]), axis=0)
