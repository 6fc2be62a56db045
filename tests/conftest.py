import os
import subprocess
import sys

import matplotlib
import pytest
from hypothesis import settings

matplotlib.use("agg")
settings.register_profile("repeatable", derandomize=True, deadline=None, database=None)
settings.load_profile("repeatable")


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    """Tests never write to the user's cache, unless EPIDSL_CACHE names one."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv(
            "EPIDSL_CACHE", os.environ.get("EPIDSL_CACHE") or str(tmp_path_factory.mktemp("cache"))
        )
        yield


@pytest.fixture(params=["numpy", "numba"])
def backend(request):
    return request.param


@pytest.fixture
def cli(tmp_path):
    """Runs the real command in an empty folder, and checks its exit status."""

    def call(*words, status=0):
        command = [sys.executable, "-m", "epidsl", *map(str, words)]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, encoding="utf-8")
        assert "Traceback" not in done.stderr
        assert done.returncode == status, done.stderr
        return done

    return call
