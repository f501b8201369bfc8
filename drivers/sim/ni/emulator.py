"""Wire a plant's signals to an emulated CompactDAQ chassis."""

import os
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from drivers.sim.faults import Faults
from drivers.sim.ni import modules
from drivers.sim.ni.modules import CHASSIS, NI_9234, NI_9237, NI_9411, NI_9421, Model, Wire
from drivers.sim.sources import Source, constant

_INPUT_NAMES = {NI_9234: "ai{}", NI_9237: "ai{}", NI_9411: "ctr{}", NI_9421: "port0/line{}"}


class DaqEmulator:
    """Each method wires one sensor to the next free input, fitting modules as they are needed.

    An analog or encoder source is asked for consecutive blocks of evenly spaced times, and only while a
    client reads. Nothing filters it, so it must hold nothing above half the sample rate.
    """

    def __init__(self, faults: Faults, rng: np.random.Generator, rate_hz: float = 1000.0) -> None:
        os.environ.setdefault("GRPC_VERBOSITY", "ERROR")
        import grpc

        from drivers.sim.ni.service import Service

        self._faults, self._rate_hz = faults, rate_hz
        self._wires: dict[str, Wire] = {}
        self._modules: dict[str, Model] = {}
        self._free: dict[Model, list[str]] = {}
        self._channels: dict[str, dict[str, Any]] = {}
        self.service = Service(self._wires, self._modules, faults, rng)
        self._pool = ThreadPoolExecutor(8, "sim-daq")
        self._server = grpc.server(self._pool, [self.service.handler()], options=[("grpc.so_reuseport", 0)])
        self.address = f"127.0.0.1:{self._server.add_insecure_port('127.0.0.1:0')}"

    @property
    def table(self) -> dict[str, Any]:
        """This chassis in the rig file."""
        table = {"driver": "nidaqmx", "grpc": self.address, "rate_hz": self._rate_hz}
        if any(wire.needs_current for wire in self._wires.values()):
            table["settle_s"] = 0.0
        if NI_9237 in self._modules.values():
            table["block_s"] = 0.01
        return table | {"channels": self._channels}

    def start(self) -> None:
        self._server.start()

    def close(self) -> None:
        self.service.closed.set()
        self._server.stop(None).wait()
        self._pool.shutdown()

    def encoder(self, name: str, angle_deg: Source, pulses_per_rev: int = 3600) -> None:
        edges = modules.quadrature(angle_deg, pulses_per_rev, self._faults)
        self._wire(name, NI_9411, edges, type="encoder", pulses_per_rev=pulses_per_rev)

    def switch(self, name: str, safe: Source) -> None:
        self._wire(name, NI_9421, safe, type="switch")

    def interlocks(self) -> None:
        """The switches `estop` and `guard`, which the faults `estop` and `guard-open` open."""
        for name, fault in (("estop", "estop"), ("guard", "guard-open")):
            self.switch(name, modules.held_during(fault, 0.0, constant(1.0), self._faults))

    def accelerometer(self, name: str, m_s2: Source, mv_per_g: float = 100.0) -> None:
        volts = modules.iepe(lambda times: m_s2(times) * (mv_per_g / 9806.65), self._faults)
        self._wire(name, NI_9234, volts, type="accelerometer", sensitivity_mv_per_g=mv_per_g)

    def velocity_pickup(self, name: str, m_s: Source, mv_per_mm_s: float = 20.0) -> None:
        volts = modules.iepe(lambda times: m_s(times) * mv_per_mm_s, self._faults)
        self._wire(name, NI_9234, volts, type="velocity", sensitivity_mv_per_mm_s=mv_per_mm_s)

    def tachometer(self, name: str, volts: Source, pulses_per_rev: int = 1) -> None:
        signal = modules.held_during("tach-lost", 0.0, volts, self._faults)
        self._wire(name, NI_9234, signal, type="tachometer", pulses_per_rev=pulses_per_rev)

    def voltage(self, name: str, volts: Source) -> None:
        self._wire(name, NI_9234, volts, type="voltage")

    def torque_bridge(self, name: str, nm: Source, rated_nm: float = 500.0, mv_per_v: float = 2.0) -> None:
        rating = {"rated_torque_nm": rated_nm, "rated_output_mv_per_v": mv_per_v}
        per_nm = mv_per_v / 1000 / rated_nm
        self._wire(name, NI_9237, lambda times: nm(times) * per_nm, type="torque-bridge", **rating)

    def _wire(self, name: str, model: Model, signal: Source, **table: Any) -> None:
        if not self._free.get(model):
            module = f"{CHASSIS}Mod{len(self._modules) + 1}"
            self._modules[module] = model
            self._free[model] = [f"{module}/{_INPUT_NAMES[model].format(n)}" for n in range(model.inputs)]
            for spare in self._free[model]:
                self._wires[spare.lower()] = Wire(module, model, constant(0.0))
        if model != NI_9421:
            self._faults.declare("daq-frozen")
        terminal = self._free[model].pop(0)
        iepe = table["type"] in ("accelerometer", "velocity")
        frozen_by = "torque-frozen" if model == NI_9237 else "daq-frozen"
        self._wires[terminal.lower()] = Wire(terminal.partition("/")[0], model, signal, iepe, frozen_by)
        self._channels[name] = {"type": table.pop("type"), "input": terminal, **table}
