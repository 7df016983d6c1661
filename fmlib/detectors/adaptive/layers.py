"""The network. This module imports torch, so it is itself imported only where a network is needed."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from fmlib.detectors.adaptive.features import FEATURES, FRAME_HZ

_DILATIONS_S = (1, 2, 4, 8)
_CONTEXT_S = 30
_DROPOUT = 0.1


class Network(nn.Module):
    """A small temporal convolutional network, from stretches × frames × features to a logit for each second.

    Two layers see the shape of a burst, four dilated ones its neighbours and their rhythm, and the
    last the mean of the minute round it. At this size, linear layers on shifted copies are twice as
    fast as torch's convolutions.
    """

    def __init__(self, frame_units: int = 16, units: int = 24, outputs: int = 1) -> None:
        super().__init__()
        self.frame = nn.Linear(FEATURES, frame_units)
        self.burst = nn.Linear(3 * frame_units, frame_units)
        self.second = nn.Linear(2 * frame_units, units)
        self.rhythm = nn.ModuleList(nn.Linear(3 * units, units) for _ in _DILATIONS_S)
        self.context = nn.Linear(units, units)
        self.output = nn.Linear(units, outputs)
        nn.init.constant_(self.output.bias, -2.3)

    def forward(self, features: Tensor) -> Tensor:
        frames = self.burst(_with_neighbours(self.frame(features).relu(), 1)).relu().unflatten(1, (-1, FRAME_HZ))
        state = self.second(torch.cat([frames.mean(dim=2), frames.amax(dim=2)], dim=2))
        for layer, dilation in zip(self.rhythm, _DILATIONS_S, strict=True):
            kept = functional.dropout(torch.ones_like(state[:, :1]), _DROPOUT, self.training)
            state = state + layer(_with_neighbours(state.relu() * kept, dilation))
        state = state.relu()
        return self.output(state + self.context(_running_mean(state, _CONTEXT_S)).relu()).squeeze(2)


def _with_neighbours(values: Tensor, distance: int) -> Tensor:
    padded = functional.pad(values, (0, 0, distance, distance))
    return torch.cat([padded[:, : -2 * distance], values, padded[:, 2 * distance :]], dim=2)


def _running_mean(values: Tensor, reach: int) -> Tensor:
    totals = functional.pad(values.cumsum(dim=1), (0, 0, 1, 0))
    index = torch.arange(values.shape[1], device=values.device)
    first, stop = (index - reach).clamp(min=0), (index + reach + 1).clamp(max=len(index))
    return (totals.index_select(1, stop) - totals.index_select(1, first)) / (stop - first)[:, None]
