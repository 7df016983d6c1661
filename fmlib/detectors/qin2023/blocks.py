"""From samples as they arrive to Kalman-filtered blocks of 256, with no look ahead."""

import numpy as np
import scipy
from numpy.typing import NDArray

RATE_HZ = 100.0
BLOCK = 256
BLOCK_S = BLOCK / RATE_HZ


def _kalman_gain(noise_ratio: float) -> float:
    """Return the settled gain of a scalar Kalman filter for a random walk, given Q / R."""
    prior = (noise_ratio + np.sqrt(noise_ratio**2 + 4 * noise_ratio)) / 2
    return float(prior / (prior + 1))


class Blocker:
    """Brings channels to 100 Hz, filters them and cuts them into blocks.

    Every filter carries its state from one call to the next, so the blocks are the same to the
    last bit however the samples were cut. A row with a NaN is missing, and spoils its block.
    """

    def __init__(self, channels: int, rate_hz: float, noise_ratio: float, calibration_blocks: int | None) -> None:
        self._rate_hz, self._calibration_blocks = rate_hz, calibration_blocks
        gain = _kalman_gain(noise_ratio)
        self._kalman = np.array([[gain, 0, 0, 1, gain - 1, 0]])
        self._kalman_state = np.zeros((1, 2, channels))
        too_fast = rate_hz > 1.1 * RATE_HZ
        self._low_pass = scipy.signal.butter(6, 0.4 * RATE_HZ, fs=rate_hz, output="sos") if too_fast else None
        self._low_pass_state = np.zeros((3, 2, channels))
        self._origin: NDArray[np.float64] | None = None
        self._held = np.zeros((1, channels))
        self._previous = np.zeros((1, channels + 1))
        self._received = self._resampled = 0
        self._pending = np.empty((0, channels))
        self._offsets: list[NDArray[np.float64]] = []

    def feed(self, samples: NDArray[np.float64]) -> NDArray[np.float32]:
        """Take samples × channels. Return the blocks that they complete, as blocks × channels × 256."""
        if len(samples):
            values, missing = self._resample(*self._bridge(samples))
            if len(values):
                values, self._kalman_state = scipy.signal.sosfilt(self._kalman, values, axis=0, zi=self._kalman_state)
                values[missing] = np.nan
                self._pending = np.concatenate([self._pending, values])
        whole, self._pending = np.split(self._pending, [len(self._pending) // BLOCK * BLOCK])
        blocks = np.ascontiguousarray(whole.reshape(-1, BLOCK, whole.shape[1]).swapaxes(1, 2))
        return self._without_offset(blocks).astype(np.float32)

    def _bridge(self, samples: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        """Measure from the first sample, so that the filters start at rest, and hold the last one through a gap."""
        missing = ~np.isfinite(samples).all(axis=1)
        if self._origin is None and not missing.all():
            self._origin = samples[missing.argmin()].copy()
        latest = np.maximum.accumulate(np.where(missing, 0, np.arange(1, len(samples) + 1)))
        values = np.concatenate([self._held, samples if self._origin is None else samples - self._origin])[latest]
        self._held = values[-1:]
        return values, np.asarray(missing)

    def _resample(
        self, values: NDArray[np.float64], missing: NDArray[np.bool_]
    ) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        if self._rate_hz == RATE_HZ:
            return values, missing
        if self._low_pass is not None:
            values, self._low_pass_state = scipy.signal.sosfilt(self._low_pass, values, axis=0, zi=self._low_pass_state)
        known = np.concatenate([self._previous, np.column_stack([values, missing])])
        first, self._received = self._received - 1, self._received + len(values)
        step = self._rate_hz / RATE_HZ
        positions = np.arange(self._resampled, int(self._received / step) + 2) * step
        positions = positions[positions <= self._received - 1]
        after = np.ceil(positions)
        share = (after - positions)[:, None]
        rows = after.astype(int) - first
        result = share * known[rows - 1] + (1 - share) * known[rows]
        self._previous, self._resampled = known[-1:], self._resampled + len(positions)
        return result[:, :-1], result[:, -1] > 0

    def _without_offset(self, blocks: NDArray[np.float64]) -> NDArray[np.float64]:
        """Take away each block's own mean, or that of the first whole blocks, which calibrate and are not judged."""
        means = blocks.mean(axis=2, keepdims=True)
        if self._calibration_blocks is None:
            return blocks - means
        for index, mean in enumerate(means):
            if len(self._offsets) < self._calibration_blocks:
                self._offsets += [mean] if np.isfinite(mean).all() else []
                blocks[index] = np.nan
            else:
                blocks[index] -= np.mean(self._offsets, axis=0)
        return blocks
