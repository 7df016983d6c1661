"""The protocols that get all the cores, until the run reads `needs cores` from their notebooks."""

CLASSIFIER_PROTOCOLS = ("realization_classifiers", "window_classifiers")
