import warnings

import pytest


@pytest.fixture
def saved(tmp_path):
    """Call it with text or bytes to get a file that holds them."""

    def save(content, name="file.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


@pytest.fixture
def said():
    """Call it with a reader and its arguments to get the result, and its warnings as one text."""

    def call(read, *args, **options):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            return read(*args, **options), " ".join(str(warning.message) for warning in caught)

    return call
