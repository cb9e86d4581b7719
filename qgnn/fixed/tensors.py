"""The arithmetic on Keras tensors."""

import operator
from collections.abc import Sequence
from typing import Any

import numpy as np
from keras import ops

from qgnn.fixed.arithmetic import Arithmetic, Owner, Rounding, Value
from qgnn.fixed.formats import Format, Range
from qgnn.fixed.given import Staircase
from qgnn.fixed.quantiser import Role
from qgnn.fixed.tables import Lookup

_BINARY = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    # The gradient of `maximum` keeps both operands; this keeps one flag.
    "maximum": lambda a, b: a if a is b else ops.where(a >= b, a, b),
    "gate": lambda x, flag: ops.where(flag != 0, x, 0),
}
_BELOW_ALL = -1e30


class TensorArithmetic(Arithmetic):
    """A value is a list with a (channels, batch) tensor for each row.

    Moving rows between nodes and edges then costs nothing, and the long batch axis is the one that gets vectorised.
    Outside training a quantised layer computes in float64, where every sum is exact.
    """

    def __init__(self, layer: Owner, training: bool = False) -> None:
        super().__init__(layer)
        self.training = training
        self.dtype = "float64" if self.quantised and not training else "float32"

    # The casts are on the inside, so that XLA cancels one layer's `pack` against the next one's `unpack`.
    def unpack(self, tensor: Any) -> Value:
        rows = [ops.transpose(tensor)] if len(tensor.shape) == 2 else ops.unstack(ops.transpose(tensor, (1, 2, 0)))
        return [ops.cast(row, self.dtype) for row in rows]

    def pack(self, x: Value, rank: int) -> Any:
        rows = [ops.cast(row, "float32") for row in x]
        return ops.transpose(rows[0]) if rank == 2 else ops.transpose(ops.stack(rows), (2, 0, 1))

    def shape(self, x: Value) -> tuple[int, int]:
        return len(x), x[0].shape[0]

    def kernel(self, name: str, inputs: int, outputs: int) -> Any:
        return ops.cast(self.weight(f"{name}_kernel"), self.dtype)

    def bias(self, name: str, outputs: int) -> Any:
        return ops.cast(self.weight(f"{name}_bias"), self.dtype)

    def stored(self, name: str, size: int, first: float) -> Any:
        return ops.cast(self.layer.arrays[name], self.dtype)

    def take(self, x: Value, rows: Sequence[int]) -> Value:
        return [x[row] if row >= 0 else ops.zeros_like(x[0]) for row in rows]

    def pick(self, x: Value, channels: Sequence[int]) -> Value:
        padded = [ops.pad(row, [(0, 1)] + [(0, 0)] * (row.ndim - 1)) for row in x] if -1 in channels else x
        return [ops.take(row, np.mod(channels, row.shape[0]), axis=0) for row in padded]

    def reshape(self, x: Value, rows: int) -> Value:
        return list(ops.split(ops.concatenate(x), rows))

    def concatenate(self, *values: Value) -> Value:
        return [ops.concatenate(rows) for rows in zip(*values, strict=True)]

    def dense(self, x: Value, kernel: Any, bias: Any = None) -> Value:
        if self.training:
            offset = ops.zeros(kernel.shape[1], self.dtype) + (0 if bias is None else bias)
            return list(_dense_in_training(ops.convert_to_tensor(kernel, self.dtype), offset, *x))
        transposed = ops.transpose(kernel)
        return self.affine([transposed @ row for row in x], offset=bias)

    def affine(self, x: Value, scale: Any = None, offset: Any = None) -> Value:
        if scale is not None:
            x = list(map(operator.mul, x, self._columns(scale, x)))
        return x if offset is None else list(map(operator.add, x, self._columns(offset, x)))

    def binary(self, operation: str, a: Value, b: Value) -> Value:
        return [_BINARY[operation](left, right) for left, right in zip(a, b, strict=True)]

    def relu(self, x: Value) -> Value:
        return [ops.relu(row) for row in x]

    def orient(self, x: Value, by: Value) -> Value:
        *earlier, sign = ops.unstack(ops.sign(by[0]))
        for channel in reversed(earlier):
            sign = ops.where(channel == 0, sign, channel)
        return [row * sign for row in x]

    def round(self, x: Value, to: Format | Range, rounding: Rounding = "even") -> Value:
        whole = ops.round if rounding == "even" else ops.floor
        limits = zip(*(self._columns(part, x) for part in (to.low, to.high, to.step, 1 / to.step)), strict=True)
        rounded = []
        for row, (low, high, step, inverse) in zip(x, limits, strict=True):
            clipped = ops.clip(row, low, high)
            rounded.append(_straight_through(clipped, whole(clipped * inverse) * step))
        return rounded

    def quantise(self, x: Value, name: str, role: Role, bits: int) -> Value:
        self._observe(name, x)
        return self.layer.quantisers[name](x)

    def round_as_learned(self, x: Value, name: str) -> Value:
        learned = (self.layer.formats or {})[name]
        if self.layer.observer:
            self.layer.observer(learned, np.concatenate(x, axis=-1, dtype=np.float32))
        return self.round(x, Range(*learned.tensors(self.dtype)), "down")

    def table(self, x: Value, lookup: Lookup) -> Value:
        smooth = [lookup.function(ops, row) for row in self.narrow(x, lookup.domain)]
        if not self.quantised or self.training:
            return self.narrow(smooth, lookup.codomain)
        # Libraries differ in the last bit of exp or tanh, so the answer comes from the firmware's own table.
        values, domain = ops.convert_to_tensor(lookup.values, self.dtype), lookup.domain
        codes = [ops.cast((row - domain.low) / domain.step, "int32") for row in self.round(x, domain)]
        return [_straight_through(row, ops.take(values, code)) for row, code in zip(smooth, codes, strict=True)]

    def climb(self, x: Value, staircase: Staircase) -> Value:
        levels, thresholds = (ops.convert_to_tensor(part, self.dtype) for part in staircase)
        reached = [ops.sum(ops.cast(row[..., None] >= thresholds, "int32"), axis=-1) for row in x]
        # The gradient passes on both sides of zero, so that a first step can be climbed from below.
        end = max(*abs(staircase.levels), *abs(staircase.thresholds))
        return [
            _straight_through(ops.clip(row, -end, end), ops.take(levels, level))
            for row, level in zip(x, reached, strict=True)
        ]

    def sink(self, x: Value, flag: Value) -> Value:
        return [ops.where(kept != 0, row, _BELOW_ALL) for row, kept in zip(x, flag, strict=True)]

    def detach(self, x: Value) -> Value:
        return [ops.stop_gradient(row) for row in x]

    def weight(self, name: str) -> Any:
        return self.quantise_weight(name, ops.convert_to_tensor(self.layer.arrays[name]))

    def quantise_weight(self, name: str, weight: Any) -> Any:
        if name in self.layer.given:
            return self.layer.given[name](weight)
        if not self.quantised:
            return weight
        by_output = ops.transpose(weight)
        self._observe(name, [by_output])
        digits = self.layer.digits if len(weight.shape) == 2 else None
        return ops.transpose(self.layer.quantisers[name]([by_output], digits)[0])

    def _observe(self, name: str, x: Value) -> None:
        quantiser = self.layer.quantisers[name]
        if self.layer.observer:
            self.layer.observer(quantiser, np.concatenate(x, axis=-1, dtype=np.float32))
        elif self.training and self.layer.adaptive and self.layer.trainable:
            quantiser.follow(ops.stack(x))

    def _columns(self, constant: Any, x: Value) -> list[Any]:
        """For each row of `x`, what a constant that fits (rows, channels) is beside that row."""
        tensor = ops.convert_to_tensor(constant, self.dtype)
        if len(tensor.shape) < 2:
            return [ops.reshape(tensor, (-1, 1))] * len(x)
        return ops.unstack(tensor[..., None])


@ops.custom_gradient
def _straight_through(smooth: Any, exact: Any) -> tuple[Any, Any]:
    """The value of `exact`, with the gradient of `smooth`."""
    return exact, lambda upstream: (upstream, None)


@ops.custom_gradient
def _dense_in_training(kernel: Any, bias: Any, *rows: Any) -> tuple[Any, Any]:
    """XLA folds a transpose into the product, and then takes a slower library for it. It cannot fold a gather."""
    transposed = ops.take(ops.reshape(kernel, -1), np.arange(np.prod(kernel.shape)).reshape(kernel.shape).T)

    def gradients(*upstream: Any) -> list[Any]:
        of_kernel = sum(ops.einsum("ib,ob->io", *pair) for pair in zip(rows, upstream, strict=True))
        return [of_kernel, ops.sum(sum(upstream), axis=1), *(kernel @ row for row in upstream)]

    column = bias[:, None]
    return [transposed @ row + column for row in rows], gradients
