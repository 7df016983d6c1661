"""The one training loop for torch networks, and their weights as plain arrays."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fmlib.detectors.interface import Arrays, Progress, no_progress
from fmlib.problems import InputError

if TYPE_CHECKING:
    from torch import Tensor
    from torch.nn import Module

Batch: TypeAlias = Sequence[NDArray[Any]]
"""The network's input, then what the loss needs: the targets and, for example, their weights."""

_PREFIX = "network."


class Trained(NamedTuple):
    """A network's weights, and how its training went."""

    weights: Arrays
    training_loss: list[float]
    """One for each epoch that ran."""
    validation_loss: list[float]
    """Empty where there was nothing to validate on."""
    epoch: int
    """The epoch, counted from 1, that the weights are from."""


def train_network(
    build: Callable[[], Module],
    batches: Callable[[np.random.Generator], Iterable[Batch]],
    validation: Callable[[], Iterable[Batch]] | None = None,
    *,
    epochs: int,
    patience: int | None = None,
    loss: Callable[..., Tensor] | None = None,
    optimizer: Literal["adam", "sgd"] = "adam",
    learning_rate: float = 1e-3,
    schedule: Callable[[float], float] | None = None,
    momentum: float = 0.9,
    weight_decay: float = 0.0,
    seed: int = 0,
    prefix: str = _PREFIX,
    progress: Progress = no_progress,
) -> Trained:
    """Build a network and train it, on a GPU if there is one.

    `batches` is called once an epoch, with a seeded generator to shuffle by, so that only one
    batch need be in memory. `loss(output, *batch[1:])` gives a batch's mean loss; the default
    is `_cross_entropy`.

    With `validation` and `patience`, training stops after that many epochs without a lower
    validation loss, and the best epoch's weights are kept. Otherwise the last epoch's are.
    `schedule` takes the fraction done at an epoch's middle, and gives a factor for its learning rate.
    `momentum` is for SGD alone. Each weight's name starts with `prefix`.
    """
    import torch

    loss = loss or _cross_entropy
    shuffler = np.random.default_rng(seed)
    training_loss: list[float] = []
    validation_loss: list[float] = []
    with _repeatable(seed), torch.enable_grad():
        network = build().to(_device())
        if optimizer == "adam":
            steps = torch.optim.AdamW(network.parameters(), learning_rate, weight_decay=weight_decay, fused=True)
        else:
            steps = torch.optim.SGD(network.parameters(), learning_rate, momentum, weight_decay=weight_decay)
        best, best_loss, best_epoch = None, math.inf, 0
        for epoch in range(1, epochs + 1):
            if schedule is not None:
                steps.param_groups[0]["lr"] = learning_rate * schedule((epoch - 0.5) / epochs)
            training_loss.append(_run_epoch(network.train(), batches(shuffler), loss, steps))
            if not math.isfinite(training_loss[-1]):
                raise InputError(
                    f"The network's loss was not a number in epoch {epoch}: training diverged, or there was nothing "
                    f"to learn from. Try a learning rate below {learning_rate:g}."
                )
            if validation is not None:
                with torch.no_grad():
                    checked = _run_epoch(network.eval(), validation(), loss)
                if not math.isnan(checked):
                    validation_loss.append(checked)
                if patience is not None and checked < best_loss:
                    best, best_loss, best_epoch = network_weights(network, prefix), checked, epoch
            if best is not None and patience is not None and epoch - best_epoch >= patience:
                break
            progress(epoch / epochs)
    progress(1.0)
    if best is None:
        best, best_epoch = network_weights(network, prefix), len(training_loss)
    return Trained(best, training_loss, validation_loss, best_epoch)


def _cross_entropy(logits: Tensor, targets: Tensor, weights: Tensor | None = None) -> Tensor:
    """Return the mean cross-entropy, each term multiplied by its weight.

    Whole-number targets are classes, whose logits lie along axis 1. Floating-point targets
    are binary, with one logit each.
    """
    from torch.nn import functional

    if targets.is_floating_point():
        terms = functional.binary_cross_entropy_with_logits(logits.reshape(targets.shape), targets, reduction="none")
    else:
        terms = functional.cross_entropy(logits, targets.long(), reduction="none")
    return (terms if weights is None else terms * weights).mean()


def shuffled_batches(count: int, batch_size: int, shuffler: np.random.Generator) -> list[NDArray[np.intp]]:
    """Deal the indices below `count` into batches of near-equal size, none above `batch_size`."""
    return np.array_split(shuffler.permutation(count), math.ceil(count / batch_size)) if count else []


def network_weights(network: Module, prefix: str = _PREFIX) -> Arrays:
    """Copy a network's parameters and buffers."""
    return {prefix + name: tensor.detach().cpu().numpy().copy() for name, tensor in network.state_dict().items()}


def load_network(build: Callable[[], Module], weights: Mapping[str, NDArray[Any]], prefix: str = _PREFIX) -> Module:
    """Build a network with these weights, ready to predict, or say why they do not fit it."""
    import torch

    with _repeatable(0):
        network = build()
    state = {name.removeprefix(prefix): weights[name] for name in weights if name.startswith(prefix)}
    wanted = {name: tuple(tensor.shape) for name, tensor in network.state_dict().items()}
    for name in sorted(wanted.keys() | state.keys()):
        found = state[name].shape if name in state else None
        if found != wanted.get(name):
            raise InputError(
                f'The model does not fit this network: for "{name}" the model holds {_described(found)} and the '
                f"network takes {_described(wanted.get(name))}. Use the settings and channels that it was trained "
                "with, or train it again."
            )
    network.load_state_dict({name: torch.from_numpy(np.array(values)) for name, values in state.items()})
    return network.to(_device()).eval()


def run_network(network: Callable[[Tensor], Tensor], inputs: Iterable[NDArray[Any]]) -> NDArray[np.float32]:
    """Return a loaded network's outputs for batches of inputs, joined along the first axis."""
    import torch

    with _repeatable(0), torch.no_grad():
        outputs = [network(_tensor(batch)).cpu().numpy() for batch in inputs]
    return np.concatenate(outputs) if outputs else np.empty(0, np.float32)


def _run_epoch(network: Module, batches: Iterable[Batch], loss: Callable[..., Tensor], steps: Any = None) -> float:
    """Return the mean loss, or NaN if there is no batch. With an optimizer, also learn."""
    total, count = 0.0, 0
    for batch in batches:
        inputs, *rest = map(_tensor, batch)
        value = loss(network(inputs), *rest)
        if steps is not None:
            steps.zero_grad()
            value.backward()
            steps.step()
        total += value.item() * len(inputs)
        count += len(inputs)
    return total / count if count else math.nan


def _device() -> str:
    import torch

    return "cuda" if torch.cuda.is_available() else "cpu"


def _tensor(values: NDArray[Any]) -> Tensor:
    import torch

    dtype = np.float32 if values.dtype.kind in "fb" else np.int64
    return torch.from_numpy(np.require(values, dtype, ["C", "W"])).to(_device())


def _described(shape: tuple[int, ...] | None) -> str:
    return "nothing" if shape is None else f"{' × '.join(map(str, shape)) or 1} values"


@contextmanager
def _repeatable(seed: int) -> Iterator[None]:
    """Seed torch and fix the order of its sums, then leave its global state as it was.

    Sums split over threads round differently for each thread count, so the network gets one
    thread, and a study runs its folds in parallel instead.
    """
    import torch

    cudnn = torch.backends.cudnn
    before = torch.get_num_threads(), cudnn.deterministic, cudnn.benchmark
    with torch.random.fork_rng(devices=range(torch.cuda.device_count())):
        torch.manual_seed(seed)
        torch.set_num_threads(1)
        cudnn.deterministic, cudnn.benchmark = True, False
        try:
            yield
        finally:
            torch.set_num_threads(before[0])
            cudnn.deterministic, cudnn.benchmark = before[1:]
