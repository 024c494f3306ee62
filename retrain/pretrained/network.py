"""The layers of BERT as a graph for ONNX Runtime, with their products in 8-bit integers.

    x <- LayerNorm(x + Attention(x) W_o)
    x <- LayerNorm(x + Activation(x W_1) W_2)

The input of each product is scaled by its own range. So one call takes one sentence, and never a batch, in which
a sentence's vectors would depend on its neighbours.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from retrain.base.arrays.ragged import Array
from retrain.pretrained.architecture import Architecture
from retrain.pretrained.libraries import library
from retrain.pretrained.weights import Tensors

LARGEST_WEIGHT = 63
"""A CPU without VNNI adds two products with a byte in 16 bits, which 2 * 255 * 127 would overflow."""
_MICROSOFT = "com.microsoft"
_OF_MICROSOFT = ("DynamicQuantizeMatMul", "MultiHeadAttention", "Gelu", "FastGelu")


class _Graph:
    """Its methods return the names of the values that they add."""

    def __init__(self) -> None:
        self._onnx = library("onnx")
        self._nodes: list[Any] = []
        self._constants: list[Any] = []

    def constant(self, array: Array) -> str:
        name = f"constant{len(self._constants)}"
        self._constants.append(self._onnx.numpy_helper.from_array(np.ascontiguousarray(array), name))
        return name

    def several(self, operator: str, inputs: Sequence[str], count: int, **attributes: Any) -> list[str]:
        outputs = [f"node{len(self._nodes)}.{number}" for number in range(count)]
        domain = _MICROSOFT if operator in _OF_MICROSOFT else ""
        self._nodes.append(self._onnx.helper.make_node(operator, inputs, outputs, domain=domain, **attributes))
        return outputs

    def one(self, operator: str, *inputs: str, **attributes: Any) -> str:
        return self.several(operator, inputs, 1, **attributes)[0]

    def compiled(self, inputs: Sequence[str], output: str) -> Callable[..., Array]:
        """Return a function of float32 arrays. It runs in its caller's thread, without the GIL."""
        helper, runtime = self._onnx.helper, library("onnxruntime")
        ends = (
            [helper.make_tensor_value_info(name, self._onnx.TensorProto.FLOAT, None) for name in names]
            for names in (inputs, [output])
        )
        graph = helper.make_graph(self._nodes, "retrain", *ends, self._constants)
        versions = [helper.make_opsetid("", 17), helper.make_opsetid(_MICROSOFT, 1)]
        serialised = helper.make_model(graph, opset_imports=versions, ir_version=8).SerializeToString()
        del graph
        self._constants.clear()
        options = runtime.SessionOptions()
        options.intra_op_num_threads = 1
        options.log_severity_level = 4
        # It would keep a plan of its memory for every length, and fuse each sum with its LayerNorm into a slower whole.
        options.enable_mem_pattern = False
        options.graph_optimization_level = runtime.GraphOptimizationLevel.ORT_DISABLE_ALL
        session = runtime.InferenceSession(serialised, options, providers=["CPUExecutionProvider"])
        return lambda *arrays: session.run(None, dict(zip(inputs, arrays, strict=True)))[0]


def quantised(weights: Array) -> tuple[Array, Array]:
    """Return integers, and the scale of each of their columns."""
    scales = np.maximum(np.abs(weights).max(0), 1e-12) / np.float32(LARGEST_WEIGHT)
    return np.rint(weights / scales).astype(np.int8), scales


def build_network(architecture: Architecture, tensors: Tensors) -> Callable[[Array], Array]:
    """Return what turns the summed embeddings of one sentence, by [1, piece, dimension], into its vectors."""
    graph = _Graph()

    def linear(x: str, *names: str) -> str:
        weights, biases = (
            np.concatenate([tensors.whole(f"{name}.{part}") for name in names]) for part in ("weight", "bias")
        )
        return graph.one(
            "DynamicQuantizeMatMul", x, *map(graph.constant, quantised(weights.T)), "", graph.constant(biases)
        )

    def normalised(x: str, name: str) -> str:
        scale, shift = (graph.constant(tensors.whole(f"{name}.LayerNorm.{part}")) for part in ("weight", "bias"))
        return graph.one("LayerNormalization", x, scale, shift, epsilon=architecture.epsilon)

    def added(x: str, inner: str, name: str) -> str:
        return normalised(graph.one("Add", x, linear(inner, f"{name}.dense")), name)

    x = normalised("embeddings", "embeddings")
    for number in range(architecture.layer):
        layer = f"encoder.layer.{number}"
        projected = linear(x, *(f"{layer}.attention.self.{part}" for part in ("query", "key", "value")))
        parts = graph.several("Split", [projected], 3, axis=2)
        x = added(x, graph.one("MultiHeadAttention", *parts, num_heads=architecture.heads), f"{layer}.attention.output")
        x = added(x, graph.one(architecture.activation, linear(x, f"{layer}.intermediate.dense")), f"{layer}.output")
    return graph.compiled(["embeddings"], x)


def build_product() -> Callable[[Array, Array], Array]:
    """Return the product of two matrices. numpy's would start threads of its own, and depend on their number."""
    graph = _Graph()
    return graph.compiled(["left", "right"], graph.one("MatMul", "left", "right"))
