"""How well any scikit-learn classifier tells two classes apart in what it has not learned from."""

from fmlib.stats.classifiers.correlation import spearman
from fmlib.stats.classifiers.held_out import Calls, by_name, held_out_calls, too_few

__all__ = ["Calls", "by_name", "held_out_calls", "spearman", "too_few"]
