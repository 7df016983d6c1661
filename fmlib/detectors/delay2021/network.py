"""The convolutional network of Delay's Table 3. Importing this module imports torch."""

import math

import torch
from torch import nn

_KERNELS = ((5, 3), (5, 2), (5, 2))


def build_network(shape: tuple[int, int], filters: tuple[int, int, int], classes: int, *, pooling: bool) -> nn.Module:
    """Return three convolutions with ReLU, and a dense layer with one output for each class.

    Every convolution is padded, so that the same layers take a spectrogram, its narrow W and its flat H.
    With `pooling`, the first takes every other position, and each is followed by 2 × 2 max pooling.
    """
    layers: list[nn.Module] = []
    rows, columns = shape
    for depth, (inputs, outputs, kernel) in enumerate(zip((1, *filters), filters, _KERNELS, strict=False)):
        stride = 2 if pooling and depth == 0 else 1
        layers.append(nn.Conv2d(inputs, outputs, kernel, stride, padding=(2, 1)))
        rows, columns = math.ceil(rows / stride), (columns + 2 - kernel[1]) // stride + 1
        if pooling:
            layers.append(nn.MaxPool2d(2, ceil_mode=True))
            rows, columns = math.ceil(rows / 2), math.ceil(columns / 2)
        layers.append(nn.ReLU())
    network = nn.Sequential(*layers, nn.Flatten(), nn.Linear(filters[-1] * rows * columns, classes))
    return network.to(memory_format=torch.channels_last)
