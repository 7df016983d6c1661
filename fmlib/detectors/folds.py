"""Folds of women, so that nobody is on both sides of a split."""

import hashlib
from collections.abc import Iterable


def participant_folds(participants: Iterable[str], folds: int, seed: int = 0) -> list[list[str]]:
    """Deal the women into `folds` groups of near-equal size, or one each where they are fewer.

    The deal depends on their identifiers and the seed alone: not on their order, nor on a
    library's random number generator.
    """
    shuffled = sorted(set(participants), key=lambda name: hashlib.sha256(f"{seed}/{name}".encode()).digest())
    return [sorted(shuffled[fold::folds]) for fold in range(min(folds, len(shuffled)))]
