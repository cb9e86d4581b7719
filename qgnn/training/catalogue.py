"""The list of presets."""

import math
from typing import Any

from qgnn.models.presets import BASELINES, CONTROLS, NETWORKS
from qgnn.quiet import load_tensorflow
from qgnn.training.table1 import TABLE_1


def catalogue() -> list[dict[str, Any]]:
    """A line for each preset, with its live parameter count beside the one that the paper printed."""
    load_tensorflow()
    import baselines
    from qgnn.models.network import size

    sizes: dict[str, tuple[int | None, int | None]] = {name: size(shape) for name, shape in NETWORKS.items()}
    for name in BASELINES:
        model = baselines.BUILDERS[name]()
        sizes[name] = sum(math.prod(w.shape) for w in model.trainable_weights), baselines.multiplications(model)
    sizes |= dict.fromkeys(CONTROLS, (None, 0))
    published = {row.model: row.published_params for row in TABLE_1.values()}
    return [
        {
            "model": name,
            "params": params,
            "published_params": published.get(name),
            "multiplications": multiplications,
            "firmware": "yes" if name in NETWORKS else "no",
            "table_1_rows": " ".join(str(number) for number, row in TABLE_1.items() if row.model == name),
        }
        for name, (params, multiplications) in sizes.items()
    ]
