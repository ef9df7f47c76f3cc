"""Keep to a vendor's rate limit. The count is in a file, so that a pull and a push share it, and a kill loses none."""

from dataclasses import dataclass
from pathlib import Path

from nightrate.infra.connections.files import changing_record
from nightrate.infra.system import clock

_MARGIN = 1.05  # the vendor counts a call when it arrives, and we when it leaves


@dataclass(frozen=True)
class CallPace:
    """A limit of so many calls in so many seconds."""

    calls: int
    seconds: float
    file: Path

    def claim(self) -> float:
        """Count a call and return 0, or else return how long to wait before asking again."""
        with changing_record(self.file, durable=False) as record:
            now, window = clock.seconds(), self.seconds * _MARGIN
            recent = [at for at in record.get("calls", []) if now - window < at <= now + 1]
            # The vendor's own count knows of other programs' calls, of dearer calls, and of a larger allowance.
            if now < record.get("renews_at", 0):
                if record["left"] < record["cost"]:
                    return float(record["renews_at"] - now)
                record["left"] -= record["cost"]
            elif "renews_at" not in record and len(recent) >= self.calls:
                return max(recent[-self.calls] + window - now, 0.001)
            record["calls"] = [*recent[-self.calls :], now]
            return 0.0

    def told(self, left: float, renews_in: float, cost: float) -> None:
        """Note the credits that the vendor says are left. The next call is taken to cost as much as the dearest."""
        with changing_record(self.file, durable=False) as record:
            now = clock.seconds()
            dearest = max(cost, record["cost"]) if now < record.get("renews_at", 0) else cost
            record.update(left=left, cost=dearest, renews_at=now + min(renews_in, self.seconds) + 1)
