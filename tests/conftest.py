import os
from pathlib import Path

import pytest


@pytest.fixture(autouse=True)
def private_state_folder(tmp_path_factory, monkeypatch):
    """Keep journals and prompt history out of the real user's folder."""
    monkeypatch.setenv("WDSOPT_STATE", str(tmp_path_factory.mktemp("state")))


@pytest.fixture(scope="session")
def root():
    return Path(__file__).resolve().parent.parent


@pytest.fixture(scope="session")
def corpus():
    """The folder that holds the public models (networks/) and sizing problems (problems/)."""
    folder = os.environ.get("WDSOPT_CORPUS")
    if not folder or not Path(folder, "networks").is_dir():
        pytest.skip("the public models are not here: set WDSOPT_CORPUS to their folder")
    return Path(folder).resolve()
