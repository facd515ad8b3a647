import pytest

from support.systems import SOUND


@pytest.fixture(scope="session")
def sound():
    return SOUND
