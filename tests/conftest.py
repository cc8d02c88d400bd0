import gc
import os

import pytest
from hypothesis import settings

os.environ.setdefault("OMP_NUM_THREADS", "1")  # the tests run in parallel processes
os.environ["MEC_GYM_QUIET"] = "1"  # what a test reads on stderr must not depend on the cache
# Or glibc gives torch's temporary arrays back to the system, and faults them in again.
os.environ.setdefault("MALLOC_MMAP_THRESHOLD_", str(2**25))
os.environ.setdefault("MALLOC_TRIM_THRESHOLD_", str(2**28))
gc.set_threshold(50_000)  # torch and Numba hold millions of objects, which each search goes through
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=100
)
settings.load_profile("seeded")
pytest.register_assert_rewrite("suites", "support")


@pytest.fixture(autouse=True)
def _effort(request, monkeypatch):
    from suites import brief

    if "full_effort" not in request.keywords:
        brief.patch(monkeypatch)


@pytest.fixture
def quick_workers():
    from suites.forked import forked_workers

    with forked_workers():
        yield


def pytest_collection_finish():
    gc.freeze()  # what has been imported stays, and need not be searched again


def pytest_collection_modifyitems(items):
    """The manual's tests are the longest, and would leave the other workers idle at the end."""
    items.sort(key=lambda item: item.path.name != "test_docs.py")
