"""The two networks. This module imports torch, so it is itself imported only where a network is needed."""

import torch
from torch import Tensor, nn
from torch.nn import functional


class BiLstm(nn.Module):
    """64 units each way, and one logit from their last states. Takes windows × steps × rows."""

    DROPOUT = 0.3

    def __init__(self, rows: int) -> None:
        super().__init__()
        self.lstm = nn.LSTM(rows, 64, batch_first=True, bidirectional=True)
        self.output = nn.Linear(128, 1)
        with torch.no_grad():  # Keras's start, with the forget gates open, learns in fewer steps than torch's
            for name, values in self.lstm.named_parameters():
                if name.startswith("weight"):
                    (nn.init.xavier_uniform_ if "_ih" in name else nn.init.orthogonal_)(values)
                else:
                    values.zero_()[64:128] = 0.5

    def forward(self, windows: Tensor) -> Tensor:
        if not self.training:
            _, (last, _) = self.lstm(windows)
        else:
            # Both dropouts keep one mask for all steps. Masking columns of the recurrent weights is
            # the same as masking the state that they multiply, and leaves torch's fast LSTM in use.
            windows = windows * self._mask(windows[:, :1])
            dropped = {name: w * self._mask(w[:1]) for name, w in self.lstm.named_parameters() if "weight_hh" in name}
            _, (last, _) = torch.func.functional_call(self.lstm, dropped, (windows,))
        return self.output(torch.cat([last[0], last[1]], dim=1))[:, 0]

    def _mask(self, like: Tensor) -> Tensor:
        return functional.dropout(torch.ones_like(like), self.DROPOUT)


class Cnn(nn.Module):
    """Convolution, pooling, convolution, dense layer and one logit for each window in a stretch of spectrogram.

    Takes stretches × frames × frequencies × rows, and gives stretches × windows. The convolutions
    are unpadded and windows start on the pooling's grid, so a window's feature map is a slice of
    the stretch's, and is computed once for all the windows that overlap it.
    """

    LEAK = 0.1
    """The dense layer's inputs are all positive, so Adam's first steps can switch off plain ReLUs for good."""

    def __init__(self, rows: int, frequencies: int, window_frames: int, step_frames: int) -> None:
        super().__init__()
        self.width, self.step = (window_frames - 2) // 2 - 2, step_frames // 2
        self.first = nn.Conv2d(rows, 32, 3)
        self.second = nn.Conv2d(32, 16, 3)
        self.dense = nn.Linear(16 * ((frequencies - 2) // 2 - 2) * self.width, 16)
        self.dropout = nn.Dropout(0.25)
        self.output = nn.Linear(16, 1)

    def forward(self, stretches: Tensor) -> Tensor:
        maps = functional.max_pool2d(self.first(stretches.permute(0, 3, 1, 2)), 2).relu()
        maps = self.second(maps).relu().permute(0, 2, 3, 1)
        per_frame = maps.shape[2] * maps.shape[3]
        windows = maps.flatten(1).unfold(1, self.width * per_frame, self.step * per_frame)
        return self.output(self.dropout(functional.leaky_relu(self.dense(windows), self.LEAK)))[..., 0]
