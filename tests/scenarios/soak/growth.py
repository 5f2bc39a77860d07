"""Whether a process's memory and descriptors stay flat."""

import statistics

from harness import MIB

# Each is (name, unit, how to read it, how far it may rise).
GAUGES = [("memory", "MB", lambda process: process.memory_info().rss / MIB, 8),
          ("descriptors", "open", lambda process: process.num_fds(), 12),
          ("threads", "running", lambda process: process.num_threads(), 0)]


class Growth:
    def __init__(self, process):
        self._process = process
        self._samples = []

    def sample(self):
        self._samples.append([read(self._process) for _, _, read, _ in GAUGES])

    def _quarters(self, gauge):
        """The median of each quarter of the run."""
        values = [sample[gauge] for sample in self._samples]
        return [statistics.median(values[len(values) * i // 4:len(values) * (i + 1) // 4 + 1])
                for i in range(4)]

    def figures(self):
        return {f"{name} by quarter": " ".join(f"{value:.4g}" for value in self._quarters(gauge))
                + f" {unit}" for gauge, (name, unit, _, _) in enumerate(GAUGES)}

    def failures(self):
        """The first quarter is left for the caches to fill."""
        for gauge, (name, unit, _, allowance) in enumerate(GAUGES):
            _, second, _, last = self._quarters(gauge)
            if last > second + allowance:
                yield f"{name} grew from {second:.4g} to {last:.4g} {unit}"
