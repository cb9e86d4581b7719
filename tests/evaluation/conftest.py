import csv
import html
import json
import re

import numpy as np
import pytest

from qgnn.training.runs import FORMAT_VERSION, open_run
from qgnn.training.settings import Settings


@pytest.fixture
def make_run(tmp_path):
    """Write a finished run without training. Its muons are flat in 1/pT, and its estimate is off by `blur`."""

    def make(name="run", *, tracks=5000, cut=None, eta=True, blur=0.15, estimator=None, source="simulated", **given):
        settings = Settings(**{"model": "compact", "filter": "iqr" if cut else "none", **given})
        muons, noise = np.random.default_rng(0), np.random.default_rng([settings.seed, settings.bits or 0])
        arrays, errors = {}, {}
        for split in ("validation", "test"):
            pt = (1 / muons.uniform(1 / (cut or 2000), 1 / 2, tracks)).astype(np.float32)
            estimate = estimator(pt) if estimator else pt * np.exp(noise.normal(0, blur, tracks))
            arrays |= {f"{split}_pt": pt, f"{split}_estimate": estimate.astype(np.float32)}
            if eta:
                arrays[f"{split}_eta"] = muons.uniform(1.2, 2.4, tracks) * muons.choice([-1, 1], tracks)
            errors[split] = float(np.abs(arrays[f"{split}_estimate"].astype(float) - pt).mean())
        data = {
            **{"source": source, "fingerprint": f"{tracks:016x}", "filter": settings.filter, "cut": cut},
            **{"tracks": 10 * tracks, "train": 8 * tracks, "validation": tracks, "test": tracks},
            **{"incomplete": 0, "skipped": 0, "word_low": [0] * 31, "word_high": [1] * 31},
        }
        history = [
            {"epoch": n, "quantised": bool(settings.bits) and n > 3, "loss": 1 / n, "val_loss": 1.1 / n}
            | {"val_mae": 1 + 1 / n, "learning_rate": 0.01, "seconds": 1.0}
            for n in range(1, 7 if settings.architecture else 1)
        ]
        metrics = {
            **{"mae": errors["test"], "val_mae": errors["validation"], "params": 377, "multiplications": 420},
            **{"bits": settings.bits, "bit_operations": settings.bits and 420 * settings.bits**2, "source": source},
            **{"best_epoch": 5, "saturation": {"message": 0.002, "dense": 0.0} if settings.bits else {}},
        }
        folder = tmp_path / name
        folder.mkdir(parents=True)
        np.savez(folder / "estimates.npz", **arrays)
        stored = {"format_version": FORMAT_VERSION, "settings": settings.to_dict(), "data": data}
        for file, content in {"settings": stored, "history": {"epochs": history}, "metrics": metrics}.items():
            (folder / f"{file}.json").write_text(json.dumps(content))
        return open_run(folder)

    return make


@pytest.fixture
def read_csv():
    def read(path):
        with path.open(encoding="utf-8", newline="") as file:
            return list(csv.DictReader(file))

    return read


@pytest.fixture
def page_text():
    """What a folder's report says, without its markup."""

    def read(folder):
        page = (folder / "report.html").read_text(encoding="utf-8")
        return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())

    return read
