"""A Modbus RTU device, framed here by hand so that it shares nothing with the client library."""

import struct
import time

from drivers.sim.faults import Faults
from drivers.sim.server import WireServer

BAD_FUNCTION, BAD_ADDRESS, BAD_VALUE = 1, 2, 3
_FRAME_GAP_S = 0.05
_MAX_REGISTERS = 20


class RefusedError(Exception):
    """Answered with the exception code that is its argument."""


def with_crc(body: bytes) -> bytes:
    crc = 0xFFFF
    for byte in body:
        crc ^= byte
        for _ in range(8):
            crc = (crc >> 1) ^ 0xA001 if crc & 1 else crc >> 1
    return body + crc.to_bytes(2, "little")


class ModbusServer(WireServer):
    """Functions 3, 4, 6 and 16. A damaged request, or one for another address, gets no reply."""

    def __init__(self, label: str, faults: Faults, address: int = 1) -> None:
        super().__init__(label, faults)
        self.address = address
        self._pending = b""
        self._last_byte_s = 0.0

    def registers(self) -> dict[int, int]:
        """Every readable register as it is now. Negative values go out in two's complement."""
        raise NotImplementedError

    def write(self, register: int, value: int) -> None:
        raise RefusedError(BAD_ADDRESS)

    def addressed(self, now: float) -> None:
        """A valid request is about to be carried out."""

    def received(self, data: bytes) -> None:
        now = time.perf_counter()
        self._pending = (self._pending if now - self._last_byte_s < _FRAME_GAP_S else b"") + data
        self._last_byte_s = now
        while len(self._pending) >= 8:
            size = 9 + self._pending[6] if self._pending[1] == 16 else 8
            if len(self._pending) < size:
                return
            frame, self._pending = self._pending[:size], self._pending[size:]
            if with_crc(frame[:-2]) != frame:
                self._pending = b""
            elif frame[0] == self.address:
                self.addressed(now)
                self.send(with_crc(frame[:1] + self._answer(frame[1:-2])))

    def _answer(self, request: bytes) -> bytes:
        function, first, number = struct.unpack_from(">BHH", request)
        try:
            if function in (3, 4):
                return struct.pack(f">BB{number}H", function, 2 * number, *self._read(first, number))
            if function not in (6, 16):
                raise RefusedError(BAD_FUNCTION)
            if function == 16 and len(request) != 6 + 2 * number:
                raise RefusedError(BAD_VALUE)
            values = (number,) if function == 6 else struct.unpack_from(f">{number}H", request, 6)
            for register, value in enumerate(values, first):
                self.write(register, value)
        except RefusedError as refusal:
            return bytes([function | 0x80, refusal.args[0]])
        return request[:5]

    def _read(self, first: int, count: int) -> list[int]:
        if not 1 <= count <= _MAX_REGISTERS:
            raise RefusedError(BAD_VALUE)
        registers = self.registers()
        try:
            return [registers[register] & 0xFFFF for register in range(first, first + count)]
        except KeyError:
            raise RefusedError(BAD_ADDRESS) from None
