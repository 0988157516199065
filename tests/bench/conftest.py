import pytest

from helpers import bench
from running import SLOW, scores


@pytest.fixture(scope="session")
def unbroken():
    return scores(bench(*SLOW, "--workers", 1))
