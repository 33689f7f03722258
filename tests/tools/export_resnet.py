"""Writes an ImageNet classifier for `video-to-clips --models DIR`, without PyTorch.

The weights are timm's ResNet-18 (Wightman, Touvron and Jégou; Apache-2.0), and the class names
are those of microsoft/resnet-50. It needs: pip install huggingface_hub onnx safetensors

Usage: export_resnet.py DIR
"""

import json
import sys
from pathlib import Path
from typing import Any

import onnx
from huggingface_hub import hf_hub_download
from onnx import TensorProto, helper, numpy_helper
from safetensors.numpy import load_file

WEIGHTS = ("timm/resnet18.a1_in1k", "491b427b45c94c7fb0e78b5474cc919aff584bbf", "model.safetensors")
NAMES = ("microsoft/resnet-50", "34c2154c194f829b11125337b98c8f5f9965ff19", "config.json")


def download(repository: str, revision: str, file: str) -> Path:
    return Path(hf_hub_download(repository, file, revision=revision))


class ResNet:
    """Builds the graph. A value is named after the node that gives it."""

    def __init__(self, weights: Path) -> None:
        self.weights = load_file(weights)
        self.nodes: list[onnx.NodeProto] = []

    def node(self, operator: str, *inputs: str, **attributes: Any) -> str:
        output = f"{operator}{len(self.nodes)}"
        self.nodes.append(helper.make_node(operator, inputs, [output], **attributes))
        return output

    def convolve(self, value: str, convolution: str, norm: str, stride: int) -> str:
        kernel = f"{convolution}.weight"
        pads = [self.weights[kernel].shape[-1] // 2] * 4
        value = self.node("Conv", value, kernel, strides=[stride] * 2, pads=pads)
        parts = (f"{norm}.{part}" for part in ("weight", "bias", "running_mean", "running_var"))
        return self.node("BatchNormalization", value, *parts)

    def block(self, value: str, name: str) -> str:
        shortcut, stride = value, 1
        if f"{name}.downsample.0.weight" in self.weights:
            stride = 2
            shortcut = self.convolve(value, f"{name}.downsample.0", f"{name}.downsample.1", stride)
        value = self.node("Relu", self.convolve(value, f"{name}.conv1", f"{name}.bn1", stride))
        value = self.convolve(value, f"{name}.conv2", f"{name}.bn2", 1)
        return self.node("Relu", self.node("Add", value, shortcut))

    def model(self) -> onnx.ModelProto:
        value = self.node("Relu", self.convolve("pixel_values", "conv1", "bn1", 2))
        value = self.node("MaxPool", value, kernel_shape=[3, 3], strides=[2, 2], pads=[1] * 4)
        for layer in range(1, 5):
            value = self.block(self.block(value, f"layer{layer}.0"), f"layer{layer}.1")
        value = self.node("Flatten", self.node("GlobalAveragePool", value))
        self.nodes.append(helper.make_node("Gemm", [value, "fc.weight", "fc.bias"], ["logits"], transB=1))

        used = sorted({name for node in self.nodes for name in node.input} & self.weights.keys())
        graph = helper.make_graph(
            self.nodes,
            "resnet18",
            [helper.make_tensor_value_info("pixel_values", TensorProto.FLOAT, ["N", 3, 224, 224])],
            [helper.make_tensor_value_info("logits", TensorProto.FLOAT, ["N", 1000])],
            [numpy_helper.from_array(self.weights[name], name) for name in used],
        )
        return helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8)


def main() -> None:
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    model = ResNet(download(*WEIGHTS)).model()
    onnx.checker.check_model(model)
    names = json.loads(download(*NAMES).read_text())["id2label"]
    folder = Path(sys.argv[1]) / "image"
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "config.json").write_text(json.dumps({"id2label": names}))
    onnx.save(model, folder / "model.onnx")


if __name__ == "__main__":
    main()
