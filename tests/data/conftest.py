import pytest

from qgnn.data import simulate, simulated_tracks

ROWS = 60


@pytest.fixture(scope="session")
def original():
    return simulate(ROWS, seed=3)


@pytest.fixture
def table(original):
    """A small Kaggle table that a test may change."""
    return original.copy()


@pytest.fixture(scope="session")
def clean():
    """The tracks of `table`, made without any reader."""
    return simulated_tracks(ROWS, seed=3)


@pytest.fixture
def save(tmp_path):
    def write(content, name="tracks.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def small_pieces(monkeypatch):
    """Cut even a small text file into many pieces."""
    monkeypatch.setattr("qgnn.data.formats.lines.PIECE_BYTES", 2000)
