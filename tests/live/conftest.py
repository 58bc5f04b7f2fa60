import pytest

from pdmonitor._live import announcements
from tests.live.findings import KINDS_OF_DOUBTS


@pytest.fixture(autouse=True)
def _note_the_kind_of_each_doubt(monkeypatch):
    """An event's doubts are plain text, so note their kinds as they are found."""
    doubts_about = announcements.doubts_about

    def noting(*arguments):
        doubts = doubts_about(*arguments)
        KINDS_OF_DOUBTS.update((doubt.text, doubt.kind.name) for doubt in doubts)
        return doubts

    monkeypatch.setattr(announcements, "doubts_about", noting)
