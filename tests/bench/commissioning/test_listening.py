import time

from bench.commissioning.listening import listen
from tests.bench.engine.fakes import Sensor


def test_a_pause_of_the_computer_does_not_use_up_the_listening_time():
    sensor, pauses = Sensor(), [0.3]
    read = sensor.read
    sensor.read = lambda: time.sleep(pauses.pop() if pauses else 0) or read()
    assert len(listen(sensor, 0.25)) > 1
