import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from blocks import DataError, LoopblocksWarning
from plants import read_log


@pytest.fixture
def read(tmp_path):
    def read(name, times, values=None, separator=";", **options):
        rows = zip([name, *times], ["y", *(values or [7] * len(times))], strict=True)
        (tmp_path / "log.csv").write_text("".join(f"{t}{separator}{y}\n" for t, y in rows))
        return read_log(tmp_path / "log.csv", **options)

    return read


@pytest.mark.parametrize("separator", [";", " "])
@pytest.mark.parametrize(
    ("name", "times"),
    [
        ("t", [10, 13, 16]),
        ("Time (ms)", [0, 3000, 6000]),
        ("time_ms", [0, 3000, 6000]),
        ("elapsedMillis", [0, 3000, 6000]),
        ("Zeit [min]", ["0", "0,05", "0,1"]),
        ("Zeit_in_Minuten", ["0", "0,05", "0,1"]),
        ("date", [f"{739316.5 + t / 86400:.10f}" for t in (0, 3, 6)]),
        ("timestamp", [1709644500000, 1709644503000, 1709644506000]),
        ("date", [45356.5 + t / 86400 for t in (0, 3, 6)]),
        ("clock", ["23:59:57", "00:00:00", "00:00:03"]),
        ("clock", ["59:58.5", "00:01.5", "00:04.5"]),
        ("clock", ["11:59:57 AM", "12:00:00 PM", "12:00:03 PM"]),
        ("when", ["2024-03-31T01:59:57+01:00", "2024-03-31T03:00:00+02:00", "2024-03-31T01:00:03Z"]),
        ("when", ["05/03/2024 23:59:57,25", "06/03/2024 00:00:00,25", "06/03/2024 00:00:03,25"]),
        ("when", ["05/03/2024 23:59:57", "05/04/2024 00:00:00", "05/04/2024 00:00:03"]),
        ("when", ["31 Jan 2024 23:59:57", "1 Feb 2024 00:00:00", "1 Feb 2024 00:00:03"]),
    ],
)
def test_time_comes_in_seconds_from_the_start(read, name, times, separator):
    log = read(name, times, separator=separator)
    assert log.time.tolist() == [0, 3, 6]
    assert (log.dt, log.jitter, log.gaps) == (3, 0, [])


@pytest.mark.parametrize(
    "times",
    [
        ["5.3.2024 23.59.57", "6.3.2024 0.00.00"],
        ["11:59:57 a. m.", "12:00:00 p. m."],
        ["Tue Mar  5 23:59:57 2024", "Wed Mar  6 00:00:00 2024"],
        ["0 days 23:59:57", "1 days 00:00:00"],
    ],
)
def test_stamps_of_other_places_and_programs(read, times):
    assert read("when", times).time.tolist() == [0, 3]


def test_date_and_clock_in_two_columns(read):
    with pytest.warns(LoopblocksWarning, match="gap"):
        log = read("Date;Time", ["2024-03-05;10:00:00", "2024-03-05;10:00:01", "2024-03-07;10:00:02"])
    assert log.time.tolist() == [0, 1, 172802]


def test_a_temperature_is_not_taken_for_the_time(read):
    log = read("T", [20, 25, 27, 28, 28.5])
    with pytest.raises(DataError, match="no column that looks like the time"):
        _ = log.dt
    assert read("k", [0, 2, 4], time="k", time_unit="ms").dt == 0.002


def test_a_doubtful_time_leaves_the_numbers_readable(read, tmp_path):
    log = read("time (ticks)", [0, 1, 2])
    assert log[0].tolist() == [0, 1, 2]
    with pytest.raises(DataError, match="unknown unit 'ticks'"):
        _ = log.time
    with pytest.warns(LoopblocksWarning, match="steps by 500, taken as seconds"):
        read("time", [0, 500, 1000])
    (tmp_path / "bare.csv").write_text("1,0.0,5\n2,0.1,6\n3,0.2,4\n")
    with pytest.raises(DataError, match="time=0 or time=1"):
        _ = read_log(tmp_path / "bare.csv").dt
    assert read_log(tmp_path / "bare.csv", time=1).dt == 0.1


def test_jitter(read):
    log = read("t", [0, 1.03, 1.99, 3.0, 4.01])
    assert (log.dt, log.jitter) == (1, pytest.approx(0.04))
    assert "jitter up to 0.04 s" in str(log)
    assert read("t", np.arange(100) / 30).dt == pytest.approx(1 / 30, rel=1e-12)
    with pytest.warns(LoopblocksWarning, match="jitters by up to 0.3"):
        read("t", [0, 1.3, 2, 3, 4])


def test_gaps_are_reported_and_filled_only_on_request(read):
    with pytest.warns(LoopblocksWarning, match="gap of up to 3 s before line 5"):
        log = read("t", [0, 1, 2, 5, 6], [0, 2, "", 10, 12])
    assert (len(log), log.dt, log.gaps) == (5, 1, [(2, 5)])
    with pytest.warns(LoopblocksWarning, match=r"filled in 1 gap\(s\), 1 missing"):
        assert log.resample(1)["y"].tolist() == [0, 2, 4, 6, 8, 10, 12]


def test_time_that_does_not_advance(read):
    with pytest.warns(LoopblocksWarning, match="repeats or goes back at line 5"):
        log = read("t", [0, 1, 2, 0, 1, 2])
    with pytest.raises(DataError, match="line 5: the time does not advance"):
        log.resample(1)
    with pytest.warns(LoopblocksWarning, match="repeats"):
        log = read("t", ["10:00:00"] * 4 + ["10:00:01"] * 4)
    with pytest.raises(DataError, match="gives no sample time"):
        _ = log.dt
    with pytest.warns(LoopblocksWarning, match="reversed"):
        log = read("t", [12, 11, 10], [3, 2, 1])
    assert (log.time.tolist(), log["y"].tolist()) == ([0, 1, 2], [1, 2, 3])


def test_resampling(read):
    log = read("t", [0, 0.1, 0.2, 0.3], [0, 0, 8, 8])
    assert_allclose(log.resample(0.05)["y"], [0, 0, 0, 4, 8, 8, 8], atol=1e-14)
    assert log.resample(0.05, held="y")["y"].tolist() == [0, 0, 0, 0, 8, 8, 8]
    assert_allclose(log.resample(0.3, held="y")["y"], [8 / 3, 8])
    assert log.resample(0.05).dt == 0.05
    for dt in (0, 1, 1e-12):
        with pytest.raises(DataError, match="dt"):
            log.resample(dt)


@given(st.integers(0, 1000), st.integers(30, 400))
def test_a_held_column_becomes_its_mean_over_each_step(tmp_path_factory, seed, ticks):
    rng = np.random.default_rng(seed)
    steps, u = rng.integers(96, 105, 20), rng.normal(size=20)
    path = tmp_path_factory.mktemp("logs") / "log.csv"
    np.savetxt(path, np.c_[np.cumsum(steps) - steps, u], header="t(ms) u")
    resampled = read_log(path).resample(ticks / 1000, held="u")["u"]
    fine = np.r_[np.repeat(u, steps), np.full(ticks, u[-1])]
    assert_allclose(resampled, fine[: len(resampled) * ticks].reshape(-1, ticks).mean(axis=1), atol=1e-10)
