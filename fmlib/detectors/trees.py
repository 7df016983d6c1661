"""scikit-learn's random forests as plain arrays, which can be stored and used without running stored code.

The nodes of all trees lie in one table. `children` holds each node's left and right child; a leaf
is its own child, and any other child comes after its parent, so every descent ends. A prediction is
the sum of the values of the leaves reached.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fmlib.detectors.interface import Arrays
from fmlib.problems import InputError

_FORMAT = 1
_BLOCK_PATHS = 2**15
"""Descents made at once: few enough to stay in the processor's cache."""
_STEPS_BETWEEN_SWEEPS = 4
_LAYOUT = {  # name: (kinds of dtype, dimensions)
    "format": ("iu", 1),
    "features": ("iu", 1),
    "roots": ("iu", 1),
    "children": ("iu", 2),
    "feature": ("iu", 1),
    "threshold": ("f", 1),
    "missing_left": ("b", 1),
    "value": ("f", 1),
}


class _Tree(NamedTuple):
    leaf: NDArray[Any]
    left: NDArray[Any]
    right: NDArray[Any]
    feature: NDArray[Any]
    threshold: NDArray[Any]
    missing_left: NDArray[Any]
    value: NDArray[Any]


def tree_arrays(model: Any, prefix: str = "") -> Arrays:
    """Turn a fitted two-class random forest into arrays named after `prefix`."""
    if len(model.classes_) != 2:
        raise ValueError(f"Only two-class models can be stored, and this has {len(model.classes_)} classes.")
    trees = _forest_trees(model)
    sizes = [len(tree.leaf) for tree in trees]
    roots = np.cumsum([0, *sizes[:-1]])
    nodes = _Tree(*map(np.concatenate, zip(*trees, strict=True)))
    children = np.column_stack([nodes.left, nodes.right]) + np.repeat(roots, sizes)[:, None]
    arrays = {
        "format": np.array([_FORMAT]),
        "features": np.array([model.n_features_in_]),
        "roots": roots.astype(np.int32),
        "children": np.where(nodes.leaf[:, None], np.arange(len(children))[:, None], children).astype(np.int32),
        "feature": np.where(nodes.leaf, 0, nodes.feature).astype(np.int32),
        "threshold": np.where(nodes.leaf, 0.0, nodes.threshold),
        "missing_left": ~nodes.leaf & nodes.missing_left.astype(bool),
        "value": np.where(nodes.leaf, nodes.value, 0.0),
    }
    return {prefix + name: array for name, array in arrays.items()}


def _forest_trees(model: Any) -> Sequence[_Tree]:
    trees = []
    for tree in (estimator.tree_ for estimator in model.estimators_):
        value = tree.value[:, 0, 1] / tree.value[:, 0].sum(axis=1)
        splits = (tree.children_left, tree.children_right, tree.feature, tree.threshold, tree.missing_go_to_left)
        trees.append(_Tree(tree.children_left < 0, *splits, value / len(model.estimators_)))
    return trees


def predict_trees(arrays: Mapping[str, NDArray[Any]], features: ArrayLike, prefix: str = "") -> NDArray[np.float64]:
    """Return the probability of the second class for each row of `features`.

    Raises an `InputError` if the arrays are damaged, or were fitted to another number of features.
    """
    model = _checked(arrays, prefix)
    rows = np.asarray(features, dtype=np.float32)  # as scikit-learn compares them
    if rows.ndim != 2 or rows.shape[1] != model["features"][0]:
        raise InputError(
            f"The model was trained on {model['features'][0]} features, and this recording gives "
            f"{rows.shape[-1]}. Use it with the sensors and settings that it was trained with, or train it again."
        )
    total = np.zeros(len(rows))
    trees_at_once = max(_BLOCK_PATHS // max(len(rows), 1), 8)
    rows_at_once = _BLOCK_PATHS // 8
    for first in range(0, len(rows), rows_at_once):
        block = np.ascontiguousarray(rows[first : first + rows_at_once])
        for tree in range(0, len(model["roots"]), trees_at_once):
            for leaves in _descend(model, model["roots"][tree : tree + trees_at_once], block):
                total[first : first + rows_at_once] += model["value"][leaves]
    return total


def _descend(model: Arrays, roots: NDArray[np.intp], rows: NDArray[np.floating]) -> NDArray[np.intp]:
    """Return the leaf that each row reaches in each tree, trees by rows."""
    values, children = rows.ravel(), model["children"].ravel()
    any_missing = bool(np.isnan(values).any())
    node = np.repeat(roots, len(rows))
    row_start = np.tile(np.arange(len(rows)) * rows.shape[1], len(roots))
    leaves, path = np.empty_like(node), np.arange(len(node))
    while len(node):
        for _ in range(_STEPS_BETWEEN_SWEEPS):
            value = values.take(row_start + model["feature"].take(node))
            right = value > model["threshold"].take(node)
            if any_missing:
                right |= np.isnan(value) & ~model["missing_left"].take(node)
            node = children.take(2 * node + right)
        leaves[path] = node
        going = np.flatnonzero(children.take(2 * node) != node)
        node, row_start, path = node.take(going), row_start.take(going), path.take(going)
    return leaves.reshape(len(roots), len(rows))


def _checked(arrays: Mapping[str, NDArray[Any]], prefix: str) -> Arrays:
    """Make sure that every descent stays inside the table and ends, whatever the arrays came from."""

    def require(condition: object, fault: str) -> None:
        if not condition:
            raise InputError(f"The model's trees are damaged: {fault}. Copy the model file again, or train it again.")

    model = {}
    for name, (kinds, dimensions) in _LAYOUT.items():
        require(prefix + name in arrays, f'"{prefix}{name}" is missing')
        array = np.asarray(arrays[prefix + name])
        require(array.dtype.kind in kinds and array.ndim == dimensions and array.size, f'"{name}" has the wrong form')
        model[name] = array.astype(np.intp) if kinds == "iu" else array
    require(model["format"][0] == _FORMAT, f"they are in format {model['format'][0]}, and fmlib reads {_FORMAT}")
    children, nodes = model["children"], len(model["value"])
    lengths = {len(model[name]) for name in ("feature", "threshold", "missing_left")}
    require(children.shape == (nodes, 2) and lengths == {nodes}, "the arrays differ in length")
    own = np.arange(nodes)[:, None]
    ends = (children == own).all(axis=1) | ((children > own) & (children < nodes)).all(axis=1)
    require(ends.all(), "a branch leads backwards or out of the table")
    require(((model["roots"] >= 0) & (model["roots"] < nodes)).all(), "a tree starts outside the table")
    require(((model["feature"] >= 0) & (model["feature"] < model["features"][0])).all(), "a split names no feature")
    require(np.isfinite(model["value"]).all() and not np.isnan(model["threshold"]).any(), "a value is not a number")
    return model
