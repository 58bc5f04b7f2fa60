"""When a series is calibrated anew: after an alarm, or at the end of a horizon."""

from dataclasses import dataclass
from typing import NamedTuple


class Opening(NamedTuple):
    """An episode that has not begun: it will calibrate on m rows from ``first``."""

    first: int
    m: int
    episode: int = 0
    quiet: bool = True  # whether the series has never alarmed

    @property
    def start(self) -> int:
        """The first row that it will monitor."""
        return self.first + self.m


@dataclass(frozen=True)
class Policy:
    """How long an episode lasts, and what follows it."""

    horizon: int | None = None
    restart: int | None = None
    renew: int | None = None

    @property
    def has_episodes(self) -> bool:
        return bool(self.restart or self.renew)

    def after(self, ended: Opening, steps: int, alarmed: bool) -> Opening | None:
        """Return what follows an episode that alarmed, or else used up its horizon."""
        stop, episode = ended.start + steps, ended.episode + 1
        if alarmed:
            return Opening(stop, self.restart, episode, False) if self.restart else None
        if not self.renew:
            return None
        m = min(self.renew, stop)
        return Opening(stop - m, m, episode, ended.quiet)

    def after_failure(self, failed: Opening) -> Opening | None:
        """Return the next try: a monitor that renews waits out one horizon."""
        return self.after(failed, self.horizon or 0, alarmed=False)
