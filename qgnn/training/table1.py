"""Table 1 of the paper: what each row ran, according to the authors' code, and the MAE that it published."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    model: str
    edges: str | None
    loss: str
    target: str
    learning_rate: float
    filter: str
    mae: float
    """GeV, on the real file. Not comparable with a score on any other data."""
    mae_std: float
    published_params: int
    """Some count layers that the model never calls."""
    epochs: int = 50
    """The most that the row could run; it may stop early."""
    batch_size: int = 1024


TABLE_1 = {
    1: Row("tabnet", None, "mse", "z", 1e-3, "iqr", 0.9607, 0.0153, 6696),
    2: Row("fcnn", None, "mse", "pt", 1e-3, "none", 19.3611, 0.1425, 213761, batch_size=4096),
    3: Row("cnn", None, "mse", "pt", 1e-3, "none", 18.7456, 0.1578, 1050305, batch_size=4096),
    4: Row("cnn-grid", None, "mse", "pt", 1e-3, "none", 20.6122, 0.1909, 230593, batch_size=4096),
    5: Row("cnn-fcnn", None, "mse", "pt", 1e-3, "none", 21.9292, 0.4050, 52193, batch_size=4096),
    6: Row("lstm", None, "mse", "pt", 1e-3, "none", 16.6884, 0.1544, 32257, batch_size=4096),
    7: Row("station-gcn-128", "chain6", "pt", "pt", 1e-3, "none", 43.2106, 0.9795, 55460),
    8: Row("station-mixed-128", "chain6", "pt", "inverse", 1e-4, "none", 25.4295, 0.4317, 59812),
    9: Row("station-mpl-128", "full11", "pt", "pt", 1e-3, "none", 15.8229, 0.4367, 101152),
    10: Row("station-mpl-64", "full11", "pt", "pt", 1e-3, "none", 16.2277, 0.0951, 101487),
    11: Row("station-mpl-128", "full11", "mse", "minmax", 1e-4, "none", 52.6406, 0.8603, 101152, batch_size=2048),
    12: Row("station-mpl-128", "full11", "mse", "inverse", 1e-4, "none", 13.5296, 0.0640, 101152),
    13: Row("station-mpl-128", "chain6", "mse", "inverse", 1e-4, "none", 13.3034, 0.0440, 101152),
    14: Row("station-mpl-128", "full11", "pt", "pt", 1e-3, "iqr", 2.0716, 0.0440, 101152),
    15: Row("station-mpl-128", "full11", "custom", "z", 2e-4, "iqr", 0.8178, 0.0168, 101152),
    16: Row("station-mpl-128", "full11", "custom", "z", 2e-4, "iqr", 0.8129, 0.0077, 101152),
    17: Row("station-mpl-128", "full11", "custom", "z", 2e-5, "iqr", 0.8923, 0.0240, 101152),
    18: Row("station-edgeconv-64", "full11", "mse", "z", 1e-3, "iqr", 0.8217, 0.0228, 19649, epochs=10),
    19: Row("station-edgeconv-16", "full11", "mse", "z", 1e-3, "iqr", 0.9481, 0.0043, 3005, epochs=10),
    20: Row("station-edgeconv-16", "full11", "custom", "z", 1e-3, "iqr", 0.8525, 0.0066, 3005),
    21: Row("feature-gcn-128", "hub14", "pt", "pt", 1e-3, "none", 45.3396, 1.0350, 55076),
    22: Row("feature-mpl-128", "full42", "pt", "pt", 1e-3, "none", 41.7086, 0.2961, 99952),
    23: Row("feature-edgeconv-16", "full42", "pt", "pt", 1e-3, "none", 44.7491, 0.4316, 3005),
    24: Row("bending-mpl-a1", "full12", "mse", "z", 1e-3, "iqr", 1.2741, 0.0021, 5579, epochs=10),
    25: Row("bending-mpl-a2", "full12", "mse", "z", 1e-3, "iqr", 1.2642, 0.0169, 5903, epochs=10),
    26: Row("bending-mpl-a3", "full12", "mse", "z", 1e-3, "iqr", 1.2421, 0.0100, 6437, epochs=10),
    27: Row("bending-mpl-a4", "full12", "mse", "z", 1e-3, "iqr", 1.2359, 0.0172, 6112, epochs=10),
    28: Row("bending-mpl-a5", "full12", "mse", "z", 1e-3, "iqr", 1.2509, 0.0003, 6545, epochs=10),
    29: Row("bending-edgeconv-16", "full12", "mse", "z", 1e-3, "iqr", 1.7859, 0.0421, 2909, epochs=10),
    30: Row("bending-edgeconv-16", "full12", "custom", "z", 1e-3, "iqr", 1.7798, 0.0456, 2909, epochs=10),
    31: Row("eta-mpl-a1", "full12", "mse", "z", 1e-3, "iqr", 1.1469, 0.0240, 5579, epochs=18),
    32: Row("eta-mpl-a2", "full12", "mse", "z", 1e-3, "iqr", 0.9921, 0.0023, 5903, epochs=18),
    33: Row("eta-mpl-a3", "full12", "mse", "z", 1e-3, "iqr", 1.1457, 0.0009, 6437, epochs=18),
    34: Row("eta-mpl-a4", "full12", "mse", "z", 1e-3, "iqr", 1.1333, 0.0192, 6112, epochs=18),
    35: Row("eta-mpl-a5", "full12", "mse", "z", 1e-3, "iqr", 0.9416, 0.0239, 6545, epochs=18),
    36: Row("eta-edgeconv-16", "full12", "mse", "z", 1e-3, "iqr", 2.9878, 0.0127, 2909, epochs=18),
    37: Row("eta-edgeconv-16", "full12", "custom", "z", 1e-3, "iqr", 2.9896, 0.0430, 2909, epochs=5),
}


def best_row(model: str) -> int | None:
    """The model's row with the lowest published MAE."""
    rows = [number for number, row in TABLE_1.items() if row.model == model]
    return min(rows, key=lambda number: TABLE_1[number].mae, default=None)
