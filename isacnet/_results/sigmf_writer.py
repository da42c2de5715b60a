"""A run's received grids as raw IQ in SigMF: a recording for each receiver, in a collection.

An array's elements are its recording's channels.
"""

import math
from pathlib import Path

import numpy as np
import sigmf

from isacnet._input.sigmf_file import PILOTS_KEY, START_KEY
from isacnet_model.arrays import Complexes
from isacnet_model.scenario import Scenario
from isacnet_signal.modem import Modem

_SAMPLE = np.dtype("<c8")


class SigmfWriter:
    """The metadata is written first, and holds for any length of data.

    The pauses between symbols are zeros that are never written, which most disks do not store.
    """

    def __init__(self, folder: Path, scenario: Scenario, pilots_name: str) -> None:
        self._modem = Modem(scenario, 2 ** math.ceil(math.log2(scenario.ofdm.subcarriers)))
        self.count = 0
        names = [f"echoes-{name}.sigmf-meta" for name in scenario.rx_names]
        self._files = [(folder / name).with_suffix(".sigmf-data").open("wb") for name in names]
        self._elements = [rx.elements for rx in scenario.rx]
        for name, receiver, elements in zip(names, scenario.rx_names, self._elements, strict=True):
            fields = {
                "core:datatype": "cf32_le",
                "core:num_channels": elements,
                "core:sample_rate": self._modem.rate_hz,
                "core:description": f"{receiver} of an emulated network, in square-root watts",
                "core:recorder": "isacnet",
                "core:collection": "echoes",
                "core:extensions": [{"name": "isacnet", "version": "1.0.0", "optional": True}],
                START_KEY: 0.0,
                PILOTS_KEY: pilots_name,
            }
            recording = sigmf.SigMFFile(global_info=fields)
            recording.add_capture(0, {"core:frequency": scenario.ofdm.carrier_hz})
            recording.tofile(folder / name, overwrite=True)
        collection = sigmf.SigMFCollection(names, base_path=folder)
        collection.tofile(folder / "echoes.sigmf-collection", overwrite=True)

    def append(self, grids: Complexes) -> None:
        """(Q, [K,] N, M)"""
        start = self.count * self._modem.period
        grids = grids.reshape(len(grids), -1, *self._modem.shape)
        for file, grid, elements in zip(self._files, grids, self._elements, strict=True):
            for index, column in enumerate(np.moveaxis(grid[:elements], -1, 0)):
                first, samples = self._modem.symbol(column, index, start)
                if file.tell() != (place := first * elements * _SAMPLE.itemsize):
                    file.seek(place)
                file.write(samples.T.astype(_SAMPLE).tobytes())
            file.flush()
        self.count += 1

    def close(self) -> None:
        for file in self._files:
            file.close()
