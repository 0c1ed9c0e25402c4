"""The tests are of the installed package. The sample is processed once."""

import shutil
from pathlib import Path

import pytest

import hopmap


@pytest.fixture(scope="session")
def checkout():
    return Path(__file__).resolve().parents[2]


@pytest.fixture(scope="session")
def sample(checkout):
    return checkout / "datasets/sample"


@pytest.fixture(scope="session")
def results(sample, tmp_path_factory):
    return hopmap.run(sample, tmp_path_factory.mktemp("out"), pipeline="quick", progress=False)


@pytest.fixture
def out(results, tmp_path):
    """A copy of the results that a test may change."""
    return shutil.copytree(results.path, tmp_path / "out")
