import shutil

import pytest

from support.folders import VERSION_1


@pytest.fixture
def stored(tmp_path):
    """A small folder: a snapshot, a sealed segment, and a last one that has a torn tail."""
    return shutil.copytree(VERSION_1 / "folder", tmp_path / "stored")
