"""Time the training of two of the paper's networks in PyTorch Geometric, the stack that the paper used.

It needs torch, torch_geometric and numpy, and nothing of qgnn, so it can run in an environment of its own. It trains
on random graphs and prints JSON: the parameter count, and tracks per second for each epoch but the first.
"""

import argparse
import json
import time
from collections.abc import Iterable
from itertools import pairwise, permutations

import numpy as np
import torch
from torch import Tensor, nn
from torch_geometric.data import Batch, Data
from torch_geometric.loader import DataLoader
from torch_geometric.nn import AttentionalAggregation, EdgeConv, MessagePassing
from torch_geometric.utils import softmax

BATCH_SIZE = 1024
STATIONS = 4
WIDTHS = (8, 12, 12, 16)
HEAD = (22, 16, 16)
EDGE_ATTRIBUTES = 3
INNER_WIDTH = 16
PARAMETERS = {"station-edgeconv-16": 3005, "eta-mpl-a5": 6545}
NODE_FEATURES = {"station-edgeconv-16": 7, "eta-mpl-a5": 1}


def dense(*widths: int) -> nn.Sequential:
    """Linear layers with a ReLU between each two."""
    layers = [layer for pair in pairwise(widths) for layer in (nn.Linear(*pair), nn.ReLU())]
    return nn.Sequential(*layers[:-1])


class MPL(MessagePassing):
    """The paper's layer: messages weighed by a softmax over each sender's edges, then mixed with the node by gates."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__(aggr="add")
        self.encoder = dense(EDGE_ATTRIBUTES, INNER_WIDTH, INNER_WIDTH)
        self.to_message = nn.Linear(2 * inputs + INNER_WIDTH, outputs)
        self.to_query = nn.Linear(inputs, INNER_WIDTH)
        self.to_key = nn.Linear(outputs, INNER_WIDTH)
        self.to_score = nn.Linear(INNER_WIDTH, 1)
        self.to_own = nn.Linear(inputs, outputs)
        self.to_gates = nn.Linear(2 * outputs, 2)

    def forward(self, x: Tensor, edge_index: Tensor, edge_attr: Tensor) -> Tensor:
        query = self.to_query(x).tanh()
        received = self.propagate(edge_index, x=x, query=query, encoded=self.encoder(edge_attr))
        own = self.to_own(x).relu()
        gates = self.to_gates(torch.cat([own, received], dim=1)).sigmoid()
        return gates[:, :1] * received + gates[:, 1:] * own

    def message(
        self, x_i: Tensor, x_j: Tensor, query_i: Tensor, encoded: Tensor, edge_index_j: Tensor, size_j: int
    ) -> Tensor:
        message = self.to_message(torch.cat([x_i, x_j - x_i, encoded], dim=1)).relu()
        score = self.to_score(query_i * self.to_key(message).tanh())
        return softmax(score, edge_index_j, num_nodes=size_j) * message


class Network(nn.Module):
    """Four graph layers, attention pools after the second and the fourth, and a dense head."""

    def __init__(self, name: str) -> None:
        super().__init__()
        self.layers = nn.ModuleList(
            MPL(inputs, outputs) if "mpl" in name else EdgeConv(dense(2 * inputs, outputs, outputs))
            for inputs, outputs in pairwise((NODE_FEATURES[name], *WIDTHS))
        )
        self.pools = nn.ModuleList(AttentionalAggregation(nn.Linear(width, 1)) for width in WIDTHS[1::2])
        self.head = dense(sum(WIDTHS[1::2]), *HEAD, 1)

    def forward(self, batch: Batch) -> Tensor:
        edges = [batch.edge_index] if batch.edge_attr is None else [batch.edge_index, batch.edge_attr]
        x, pooled = batch.x, []
        for number, layer in enumerate(self.layers):
            x = layer(x, *edges).relu()
            if number % 2:
                pooled.append(self.pools[number // 2](x, batch.batch, dim_size=batch.num_graphs))
        return self.head(torch.cat(pooled, dim=1)).squeeze(1)


def random_graphs(name: str, tracks: int) -> list[Data]:
    random = np.random.default_rng(0)

    def draw(*shape: int) -> Tensor:
        return torch.from_numpy(random.standard_normal((tracks, *shape), np.float32))

    # The paper's station graph lacks one edge.
    pairs = [pair for pair in permutations(range(STATIONS), 2) if "mpl" in name or pair != (1, 3)]
    edge_index = torch.tensor(pairs).T.contiguous()
    attributes = draw(len(pairs), EDGE_ATTRIBUTES) if "mpl" in name else [None] * tracks
    columns = zip(draw(STATIONS, NODE_FEATURES[name]), attributes, draw(1), strict=True)
    return [Data(x, edge_index, edge_attr, y) for x, edge_attr, y in columns]


def seconds_for_epoch(model: Network, optimizer: torch.optim.Optimizer, batches: Iterable[Batch]) -> float:
    start = time.perf_counter()
    for batch in batches:
        optimizer.zero_grad()
        nn.functional.mse_loss(model(batch), batch.y).backward()
        optimizer.step()
    return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", choices=PARAMETERS, default="station-edgeconv-16")
    parser.add_argument(
        "--mode",
        choices=("loader", "collated"),
        default="loader",
        help="shuffle and collate in every epoch, or collate once before the clock starts",
    )
    parser.add_argument("--tracks", type=int, default=100 * BATCH_SIZE)
    parser.add_argument("--epochs", type=int, default=4, help="the first one warms up and is not reported")
    flags = parser.parse_args()
    if flags.tracks < 1 or flags.epochs < 2:
        parser.error("give at least 1 track and 2 epochs")

    torch.manual_seed(0)
    model = Network(flags.model)
    params = sum(parameter.numel() for parameter in model.parameters())
    if params != PARAMETERS[flags.model]:
        raise SystemExit(f"{flags.model} has {params} parameters here, and {PARAMETERS[flags.model]} in the paper.")
    optimizer = torch.optim.Adam(model.parameters(), fused=True)
    loader = DataLoader(random_graphs(flags.model, flags.tracks), BATCH_SIZE, shuffle=True)
    batches = list(loader) if flags.mode == "collated" else loader
    seconds = [seconds_for_epoch(model, optimizer, batches) for _ in range(flags.epochs)]
    print(json.dumps({"params": params, "tracks_per_second": [flags.tracks / each for each in seconds[1:]]}))


if __name__ == "__main__":
    main()
