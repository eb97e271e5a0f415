"""Fixtures for the whole test suite."""

from pathlib import Path

import pytest

CORPUS = Path(__file__).resolve().parents[2] / "shared" / "corpus"


@pytest.fixture(scope="session")
def corpus() -> Path:
    """The folder of public problem libraries beside the checkout. Without it the test skips."""
    if not CORPUS.is_dir():
        pytest.skip("the public problem libraries are not beside the checkout")
    return CORPUS
