import random
import warnings

import pytest

JUNK = [b"", b"\xff", b'"', b",", b";", b"\n", b"-", b"0", b"9" * 25, b"nan", b" ", b":"]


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


@pytest.fixture
def damaged():
    """Call it with a file's content and a seed to get it with a few bytes replaced, most often near the top."""

    def damage(content, seed):
        draw, content = random.Random(seed), content.encode() if isinstance(content, str) else content
        for _ in range(draw.randint(1, 3)):
            at = int(draw.random() ** 3 * len(content))
            content = content[:at] + draw.choice(JUNK) + content[at + draw.choice([0, 1, 3, 11, 60, 10**6]) :]
        return content

    return damage
