"""Sizes that are refused before anything large is allocated."""

from pdmonitor._base.errors import InputError
from pdmonitor._base.remedies import sentences

FEWEST_ROWS = 10
MOST_DRAWS = 1_000_000
BYTES_A_NUMBER = 8
_GIB = 2**30
MOST_BYTES = 8 * _GIB
MOST_SIMULATED_ROWS = 10**7


def check_bytes(size: float, what: str, advice: str) -> None:
    """Refuse something that would take too much memory."""
    if size > MOST_BYTES:
        raise InputError(
            sentences(
                f"{what} would take {size / _GIB:,.0f} GiB, over the limit of "
                f"{MOST_BYTES // _GIB} GiB.",
                advice,
            )
        )


def check_simulated_rows(rows: int, horizon: int) -> None:
    """Refuse a horizon whose critical value needs too long a simulated sample."""
    if rows > MOST_SIMULATED_ROWS:
        raise InputError(
            f"horizon={horizon} needs simulated samples of {rows:,} rows, over the "
            f"limit of {MOST_SIMULATED_ROWS:,}. Use a shorter horizon with renew=, or "
            "the randomised method, which needs none."
        )
