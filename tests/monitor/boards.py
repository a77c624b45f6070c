"""A board whose clock the test sets, and the results to feed it."""

from types import SimpleNamespace

from streamdoa.monitor.board import Board


class TimedBoard(Board):
    def __init__(self, monkeypatch):
        self.now = 0.0
        clock = SimpleNamespace(monotonic=lambda: self.now, time=lambda: self.now)
        monkeypatch.setattr("streamdoa.monitor.board.time", clock)
        super().__init__()

    def play(self, scene, seconds, rate, **status):
        """`scene` gives the fields of the result at each second. A status comes with each."""
        start = self.now
        for number in range(1, round(seconds * rate) + 1):
            self.now = start + number / rate
            self.add("status", {"state": "running", "stale": False} | status)
            self.add("doa", scene(self.now) | {"t_ns": round(self.now * 1e9)})
        self.now += 0.11  # The last results show once their tenth of a second is over.


def result(*doa_deg, heading_deg=None, fit=0.99, **lists):
    def each(value):
        return [value] * len(doa_deg)

    fields = {"stream": "a", "count": len(doa_deg), "doa_deg": list(doa_deg), "noise_power": 0.01}
    fields |= {"power": each(1.0), "magnitude": each(2.0), "doa_std_deg": each(0.5)}
    fields |= {"fit": each(fit), "significance": each(20.0)}
    if heading_deg is not None:
        fields["heading_deg"] = heading_deg
        fields["bearing_deg"] = [(heading_deg - angle) % 360 for angle in doa_deg]
    return fields | {name: each(value) for name, value in lists.items()}
