"""The limit on numerical libraries' threads, which must be set before they are imported."""

_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")

ONE_THREAD = dict.fromkeys(_VARIABLES, "1")
"""Every task has one thread: cores are not oversubscribed, and sums keep their order for any number of jobs."""
