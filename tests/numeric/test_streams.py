"""The random streams, on whose exact values saved monitors rely."""

import numpy as np
from scipy import stats

from pdmonitor._numeric import streams


def test_streams_are_splitmix64():
    # The first outputs of the reference generator from the state 1234567.
    found = streams.derive(
        np.array([1234567], np.uint64), np.arange(1, 4, dtype=np.uint64)
    )
    assert found.tolist() == [
        6457827717110365317,
        3203168211198807973,
        9817491932198370423,
    ]


def test_one_draw_equals_the_same_draw_in_an_array():
    keys, positions = streams.family("test", 500), np.arange(500, dtype=np.uint64)
    alone = [streams.uniforms(keys[[n]], positions[[n]]).item() for n in range(500)]
    assert streams.uniforms(keys, positions).tolist() == alone


def test_streams_are_uniform_and_unrelated():
    u = streams.uniforms(
        streams.family("test", 300)[:, None], np.arange(300, dtype=np.uint64)
    )
    assert stats.kstest(u.ravel(), "uniform").pvalue > 0.001
    for one, other in [(u[1:], u[:-1]), (u[:, 1:], u[:, :-1])]:
        assert abs(np.corrcoef(one.ravel(), other.ravel())[0, 1]) < 4 / 300
