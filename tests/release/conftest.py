import shutil

import pytest


@pytest.fixture
def copy(request, tmp_path, monkeypatch):
    """A copy of the folder that the test's module names as `RELEASE`. It is the working folder too."""
    monkeypatch.chdir(shutil.copytree(request.module.RELEASE, tmp_path / "copy"))
    return tmp_path / "copy"
