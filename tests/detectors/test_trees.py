import numpy as np
import pytest
from safetensors.numpy import load, save
from sklearn import ensemble

from fmlib.detectors.trees import predict_trees, tree_arrays
from fmlib.problems import InputError


def sample(rows, seed, missing=0.0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(rows, 6)).round(1) / 3  # ties, at values that single precision cannot hold
    y = x[:, 0] * x[:, 1] + x[:, 2] + 0.2 * rng.normal(size=rows) > 0.1
    x[rng.random(x.shape) < missing] = np.nan
    return x, y


@pytest.fixture(scope="module")
def forest():
    return tree_arrays(ensemble.RandomForestClassifier(3, random_state=0).fit(*sample(200, 0)))


@pytest.mark.parametrize("missing", [0.0, 0.1])
def test_stored_arrays_predict_as_scikit_learn_does(missing):
    model = ensemble.RandomForestClassifier(11, class_weight="balanced", random_state=0)
    model.fit(*sample(500, 0, missing))
    unseen, _ = sample(5000, 1, missing=0.05)
    expected = model.predict_proba(unseen)[:, 1]
    stored = load(save(tree_arrays(model, prefix="a.")))
    np.testing.assert_allclose(predict_trees(stored, unseen, prefix="a."), expected, atol=1e-12)


def test_no_rows_give_no_predictions(forest):
    assert predict_trees(forest, np.empty((0, 6))).shape == (0,)


def test_another_number_of_features_is_named(forest):
    with pytest.raises(InputError, match="trained on 6 features, and this recording gives 5"):
        predict_trees(forest, np.zeros((2, 5)))


@pytest.mark.parametrize(
    ("name", "place", "value", "fault"),
    [
        ("children", (1, 0), 0, "backwards"),
        ("children", (0, 1), 0, "backwards"),
        ("children", (0, 1), 10**6, "out of the table"),
        ("roots", 1, -1, "starts outside"),
        ("feature", 0, 6, "names no feature"),
        ("value", 3, np.inf, "not a number"),
        ("format", 0, 2, "format 2"),
    ],
)
def test_damaged_arrays_are_refused(forest, name, place, value, fault):
    damaged = {**forest, name: forest[name].copy()}
    damaged[name][place] = value
    with pytest.raises(InputError, match=fault):
        predict_trees(damaged, np.zeros((2, 6)))


def test_missing_short_or_mistyped_arrays_are_refused(forest):
    for name, array in forest.items():
        others = {key: value for key, value in forest.items() if key != name}
        for damaged in (others, {**others, name: array[:0]}, {**others, name: array.astype(complex)}):
            with pytest.raises(InputError, match="damaged"):
                predict_trees(damaged, np.zeros((2, 6)))


def test_three_classes_cannot_be_stored():
    with pytest.raises(ValueError, match="3 classes"):
        tree_arrays(ensemble.RandomForestClassifier(1).fit([[0], [1], [2]], [0, 1, 2]))
