import numpy as np
import pytest

from fmlib.detectors import networks
from fmlib.detectors.networks import load_network, run_network, shuffled_batches, train_network
from fmlib.problems import InputError

POINTS = np.random.default_rng(0).normal(size=(200, 2))
SIDES = (POINTS[:, 0] > POINTS[:, 1]).astype(int)


def build(outputs=2):
    from torch import nn

    return nn.Sequential(nn.Linear(2, 8), nn.BatchNorm1d(8), nn.Dropout(0.1), nn.Linear(8, outputs))


def batches(shuffler):
    return ((POINTS[rows], SIDES[rows]) for rows in shuffled_batches(len(POINTS), 32, shuffler))


def train(validation=None, **settings):
    return train_network(build, batches, validation, **{"epochs": 10, "learning_rate": 0.03, **settings})


@pytest.mark.parametrize("optimizer", ["adam", "sgd"])
def test_stored_weights_separate_two_classes(optimizer):
    network = load_network(build, train(optimizer=optimizer).weights)
    assert (run_network(network, [POINTS[:50], POINTS[50:]]).argmax(axis=1) == SIDES).mean() > 0.95


def test_binary_targets_of_no_weight_teach_nothing():
    wrong = np.arange(len(POINTS)) >= 60
    batch = (POINTS, (SIDES ^ wrong).astype(float), ~wrong)
    trained = train_network(lambda: build(1), lambda _: [batch], epochs=40, learning_rate=0.03)
    logits = run_network(load_network(lambda: build(1), trained.weights), [POINTS])[:, 0]
    assert ((logits > 0) == SIDES).mean() > 0.9


def test_the_seed_alone_decides_the_weights_and_global_state_is_left_alone():
    import torch

    first = train(seed=1).weights
    state = torch.manual_seed(99).get_state()
    again, other = train(seed=1).weights, train(seed=2).weights
    load_network(build, first)
    assert torch.equal(torch.get_rng_state(), state)
    assert all(np.array_equal(first[name], again[name]) for name in first)
    assert not np.array_equal(first["network.0.weight"], other["network.0.weight"])


def test_early_stopping_keeps_the_best_epoch():
    fractions = []
    stopped = train(lambda: [(POINTS, 1 - SIDES)], patience=3, progress=fractions.append)
    assert (stopped.epoch, len(stopped.training_loss)) == (1, 4)
    assert fractions == [0.1, 0.2, 0.3, 1.0]
    one_epoch = train(epochs=1).weights
    assert all(np.array_equal(stopped.weights[name], one_epoch[name]) for name in one_epoch)


def test_with_nothing_to_validate_on_every_epoch_runs():
    trained = train(lambda: [], patience=1)
    assert (trained.epoch, trained.validation_loss) == (10, [])


def test_divergence_and_weights_of_another_network_are_named():
    with pytest.raises(InputError, match="diverged"):
        train(optimizer="sgd", learning_rate=1e30)
    with pytest.raises(InputError, match="holds 2 values and the network takes 3 values"):
        load_network(lambda: build(3), train(epochs=1).weights)


def test_the_network_and_its_batches_go_to_a_gpu_if_there_is_one(monkeypatch):
    """There may be no GPU here, so this notes where each is sent, and keeps it on the CPU."""
    import torch

    weights, sent = train(epochs=1).weights, []
    monkeypatch.setattr(networks, "_device", lambda: "cuda")
    for kind in (torch.nn.Module, torch.Tensor):
        monkeypatch.setattr(kind, "to", lambda self, device, kind=kind: sent.append((kind, device)) or self)
    for work in (lambda: train(epochs=1), lambda: run_network(load_network(build, weights), [POINTS])):
        sent.clear()
        work()
        assert set(sent) == {(torch.nn.Module, "cuda"), (torch.Tensor, "cuda")}
    monkeypatch.undo()
    for available, device in [(True, "cuda"), (False, "cpu")]:
        monkeypatch.setattr(torch.cuda, "is_available", lambda available=available: available)
        assert networks._device() == device
