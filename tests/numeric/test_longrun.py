"""The bandwidth rules of the long-run variance."""

from pdmonitor._numeric.longrun import sixth_root_floor


def test_sixth_root_at_and_around_exact_powers():
    sizes = [1, 63, 64, 728, 729, 4095, 4096, 10**6 - 1, 10**6]
    assert [sixth_root_floor(m) for m in sizes] == [1, 1, 2, 2, 3, 3, 4, 9, 10]
