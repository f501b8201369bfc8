import pytest

from tests.bench.engine import fakes
from tests.bench.engine.virtual import virtual_time


@pytest.fixture
def clock(request):
    """Virtual time, for the engine, the scripted devices and the test's own module."""
    with virtual_time(fakes, request.module) as clock:
        yield clock
