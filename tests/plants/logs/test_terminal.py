import numpy as np
import pytest
from numpy.testing import assert_array_equal

from blocks import DataError, LoopblocksWarning
from plants import read_log
from tests.plants.logs.test_reader import mat, workbook

TABLE = np.c_[np.arange(40) / 2, np.repeat([0, 50], 20), np.round(20 + np.arange(40) * 0.37, 2)]
PLAIN = "{t},{u:g},{y:.2f}"


def lines(form=PLAIN):
    return [form.format(t=t, u=u, y=y, clock=f"10:00:{t:06.3f}") + "\n" for t, u, y in TABLE]


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "log.txt").write_bytes(
            content if isinstance(content, bytes) else "".join(content).encode()
        )
        return read_log(tmp_path / "log.txt")

    return read


@pytest.mark.parametrize(
    ("head", "form", "names"),
    [
        ("", "t:{t},heater:{u:g},T1:{y}", ("t", "heater", "T1")),
        ("Starting\n", "t = {t}\tu = {u}\ty = {y}", ("t", "u", "y")),
        ("", "Time: {t} s, Heater power: {u} %, T: {y} C", ("Time (s)", "Heater power (%)", "T (C)")),
        ("", "{clock} -> Heater: {u}%  Temperature: {y}°C", ("clock", "Heater (%)", "Temperature (°C)")),
        ("", "[2024-03-05 {clock}] {u:g},{y}", None),
        ("", "{clock} > {u:g},{y}", None),
        ("", "2024-03-05 {clock}\t{u:g},{y}", None),
        ("", "({t}, {u}, {y})", None),
        ("", "[{t}, {u}, {y}]", None),
        ("t,u,y;;\n", PLAIN + ";;", ("t", "u", "y")),
        ('"t,u,y"\n', f'"{PLAIN}"', ("t", "u", "y")),
        ("t\tu\ty\n", "{t}\t\t{u}\t\t{y}", ("t", "u", "y")),
        ("t, u, y\n", "{t}\t{u}\t{y}", ("t", "u", "y")),
        ("  Time   Heater power    T\n", "{t:6}{u:15}{y:8}", ("Time", "Heater power", "T")),
        ("Time,Valve,Level\ns,PWM,steps\n", PLAIN, ("Time", "Valve", "Level")),
    ],
)
def test_what_terminals_and_print_statements_add_is_undone(read, head, form, names):
    log = read([head, *lines(form)])
    assert_array_equal(log[[0, 1, 2]], TABLE)
    assert log.dt == 0.5
    assert names in (None, log.names)


def test_a_decimal_comma_after_a_clock_and_a_tab_is_one_number(read):
    assert_array_equal(read([line.replace(".", ",") for line in lines("{clock}\t{y}")])[1], TABLE[:, 2])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (["0,19.5\n", *lines()], "left out line 1:"),
        ([*lines()[:9], "Heater on\n", *lines()[9:]], "left out line 10:"),
        (b"\xff\x00\x12\xferl\x02\r\n" + "".join(lines()).encode(), "everything before line 2"),
    ],
)
def test_fragments_messages_and_stray_bytes_are_left_out_with_a_warning(read, content, message):
    with pytest.warns(LoopblocksWarning, match=message):
        assert_array_equal(read(content)[[0, 1, 2]], TABLE)


def test_a_last_number_that_is_cut_short_is_reported(read):
    with pytest.warns(LoopblocksWarning, match="line 41 has no line end"):
        read([*lines(), "20.0,50,3"])
    assert len(read([*lines(), "20.0,50,34.80"])) == 41


def test_values_on_alternate_lines_are_not_mixed_into_one_column(read):
    with pytest.raises(DataError, match="labels change from line to line"):
        read(lines("Heater: {u}\nTemperature: {y}"))


def test_thousands_marks_follow_the_rest_of_the_file(read):
    assert read(["ms;y\n", "500;0,5\n", "1.000;1,5\n", "1.500;2\n"])[0].tolist() == [500, 1000, 1500]
    assert read(["ms,y\n", "500,0.5\n", '"1,000",1.5\n'])[0].tolist() == [500, 1000]
    with pytest.raises(DataError, match="decimals or thousands"):
        read(["ms;y\n", "1.000;7\n", "1.500;8\n"])


def test_a_temperature_that_ramps_is_not_the_time(read):
    assert read(["T,u,t\n", *lines("{y},{u},{t}")]).dt == 0.5
    with pytest.raises(DataError, match="no column that looks like the time"):
        _ = read(["Q,T\n", *lines("{u},{y}")]).dt


def test_lines_in_one_column_of_a_workbook_and_a_saved_workspace(read):
    assert_array_equal(read(workbook(data=[[line] for line in lines()]))[[0, 1, 2]], TABLE)
    assert_array_equal(read(mat(data=TABLE, den=[1, 2], A=np.eye(2)))[[0, 1, 2]], TABLE)
