"""Run with ``tox -e bench``. The tests live in the package, so that ``mec-ref bench`` has them."""

import pytest

pytest.register_assert_rewrite("mec_ref.benchmarking.batches", "mec_ref.benchmarking.suite")

from mec_ref.benchmarking.batches import *  # noqa: E402, F403
from mec_ref.benchmarking.suite import *  # noqa: E402, F403
