from mec_ref.benchmarking.hooks import *  # noqa: F403
