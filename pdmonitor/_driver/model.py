"""What is fitted to every series, how it is monitored, and when it is fitted anew."""

from dataclasses import dataclass
from typing import NamedTuple

from pdmonitor._core.wiring import Wiring
from pdmonitor._driver.slopes import GivenSlopes
from pdmonitor._frames.seasons import Seasons
from pdmonitor._frames.spacing import Spacing


class PlannedEpisode(NamedTuple):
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

    def after(
        self, ended: PlannedEpisode, steps: int, alarmed: bool
    ) -> PlannedEpisode | None:
        """Return what follows an episode that alarmed, or else used up its horizon."""
        stop = ended.start + steps
        episode = ended.episode + 1
        if alarmed:
            if not self.restart:
                return None
            return PlannedEpisode(stop, self.restart, episode, quiet=False)
        if not self.renew:
            return None
        m = min(self.renew, stop)
        return PlannedEpisode(stop - m, m, episode, ended.quiet)

    def after_failure(self, failed: PlannedEpisode) -> PlannedEpisode | None:
        """Return the episode to try one horizon later, or None without ``renew``."""
        return self.after(failed, self.horizon or 0, alarmed=False)


@dataclass(frozen=True)
class Model:
    """A regression, the pipelines that monitor it and the policy for its episodes.

    A model with restarts or renewals has only one pipeline, because its alarms decide
    when episodes begin. Each calibration fits ``trend``, but may choose "ct" in its
    place if ``chooses_trend`` is set.
    """

    trend: str
    seasons: Seasons | None
    spacing: Spacing | None
    wiring: Wiring
    policy: Policy
    given: GivenSlopes | None = None
    exclude: tuple[tuple[int, int], ...] = ()  # each range's first and last ordinal
    is_auto: bool = False
    chooses_trend: bool = False
    cycle: Seasons | None = None  # what seasonal=True would fit, for a note on it
