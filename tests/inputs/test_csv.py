import numpy as np
import pytest

from streamdoa.errors import InputError
from streamdoa.inputs.formats.csv.numbers import parse_number
from streamdoa.inputs.positions import read_positions
from tests.physics import line, snapshots

Y = np.round(snapshots(line(4), [-31.4], 6), 4)
CELLS = {
    "matlab": (lambda z: [f"{z.real}{z.imag:+}i"], lambda m: [f"ch{m}"]),
    "numpy": (lambda z: [f" ({z.real:e}{z.imag:+e}j)"], lambda m: [f"s{m + 1}"]),
    "spaced": (
        lambda z: [f"{z.real} {'-+'[int(z.imag >= 0)]} {abs(z.imag)}i"],
        lambda m: [f"Antenna {m}"],
    ),
    "columns": (lambda z: [f"{z.real}", f"{z.imag}"], lambda m: [f"I{m}", f"Q{m}"]),
}
SAVED = {
    "plain": lambda text: text.encode(),
    "bom": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16 with tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "declared separator": lambda text: ("sep=;\n" + text.replace(",", ";")).encode(),
    "title": lambda text: ("Messung Süd, 12 May\n\n" + text).encode("cp1252"),
    "empty rows": lambda text: text.replace("\n", ",\n\n,,,\n").encode(),
    "quoted": lambda text: ('"' + text.replace(",", '","').replace("\n", '"\n"')[:-1]).encode(),
}


def text_of(style="matlab", header=False):
    cell, name = CELLS[style]
    rows = [[part for m in range(4) for part in name(m)]] * header
    rows += [[part for z in y for part in cell(z)] for y in Y]
    return "".join(",".join(row) + "\n" for row in rows)


@pytest.fixture
def read(load, tmp_path):
    def parse(content, *arguments, **settings):
        (tmp_path / "a.CSV").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        return load(tmp_path / "a.CSV", *arguments, **settings)

    return parse


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("header", [False, True])
@pytest.mark.parametrize("style", CELLS)
def test_saved_variants(read, style, header, saved):
    sensors = 4 if style == "columns" and not header else None
    np.testing.assert_array_equal(read(SAVED[saved](text_of(style, header)), sensors)[0], Y)


def test_a_header_settles_the_order_and_what_is_not_a_sample(read):
    names = ["time_s", *(f"ch{m}_{part}" for part in ("im", "re") for m in (3, 1, 0, 2))]
    rows = np.column_stack([np.arange(6) / 10, Y.imag[:, [3, 1, 0, 2]], Y.real[:, [3, 1, 0, 2]]])
    values, file = read("\n".join(",".join(map(str, row)) for row in [names, *rows]))
    np.testing.assert_array_equal(values, Y)
    assert "time_s" in file.notes[-1]


def test_a_row_of_units_and_a_column_of_remarks(read):
    header, *rows = text_of("columns", header=True).splitlines()
    text = "\n".join([header + ",remark", "V," * 8 + "-", *(row + ",fine" for row in rows)])
    np.testing.assert_array_equal(read(text)[0], Y)


def test_a_first_position_is_not_taken_for_a_header(tmp_path):
    (tmp_path / "xy.csv").write_text("0,1\n2,0\n-1,3\n")
    assert read_positions(tmp_path / "xy.csv").points == ((0, 1), (2, 0), (-1, 3))


def test_what_pandas_and_numpy_write(read, tmp_path):
    indexed = "".join(
        f"{number},{row}\n" for number, row in enumerate(text_of("numpy").splitlines())
    )
    np.testing.assert_array_equal(read(",0,1,2,3\n" + indexed)[0], Y)
    np.testing.assert_array_equal(read("0,1,2,3\n" + text_of())[0], Y)
    np.savetxt(tmp_path / "b.txt", Y, header="from the roof")
    np.testing.assert_array_equal(read((tmp_path / "b.txt").read_bytes())[0], Y)
    with pytest.raises(InputError, match="--columns"):
        read(indexed)
    np.testing.assert_array_equal(read(indexed, columns=(2, 5))[0], Y)


@pytest.mark.parametrize("row", [0, 2, 5])
@pytest.mark.parametrize(
    "damage",
    ["1i,oops,1i,1i", "1i,,1i,1i", "1i,1i", "#N/A,1i,1i,1i", "1i,NaN,1i,1i", "1i,1i,1i,1i,1i"],
)
@pytest.mark.parametrize("header", [False, True])
def test_a_bad_row_is_placed_and_the_rest_go_on(read, row, damage, header):
    lines = text_of(header=header).splitlines()
    lines[row + header] = damage
    values, file = read("\n".join(lines))
    np.testing.assert_array_equal(np.delete(values, row, 0), np.delete(Y, row, 0))
    assert np.isnan(values[row]).any() and f"line {row + header + 1}" in file.describe(row)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (text_of("columns"), "--iq"),
        ("a,b\nc,d\n", "no rows of numbers"),
        ("1,234;2,345\n3,456;1,000\n", "thousands"),
    ],
)
def test_ambiguity_is_refused(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


@pytest.mark.parametrize(
    ("cell", "decimal", "value"),
    [
        ("1+-2j", ".", 1 - 2j),
        ("−1.5e-3−2I", ".", -0.0015 - 2j),
        ("1 - 2*I", ".", 1 - 2j),
        ("1,234.5", ".", 1234.5),
        ("1.234,5+0,5i", ",", 1234.5 + 0.5j),
        ("1_0", ".", None),
        ("1 2", ".", None),
        ("1,5", ".", None),
        ("I", ".", None),
        ("(1.5)", ".", None),
        ("（１．５＋２j）", ".", 1.5 + 2j),
    ],
)
def test_numbers(cell, decimal, value):
    assert parse_number(cell, decimal) == value


def joined(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


@pytest.mark.parametrize("names", ["101,102,105,109", "-3,-1,2,4", "0,0.5,1,1.5"])
def test_a_header_of_serial_numbers_or_positions(read, names):
    np.testing.assert_array_equal(read(f"{names}\n{text_of()}")[0], Y)


def test_a_named_index_over_numbered_columns(read):
    rows = [f"{n / 10},{row}\n" for n, row in enumerate(text_of().splitlines())]
    np.testing.assert_array_equal(read("time,0,1,2,3\n" + "".join(rows))[0], Y)


def test_one_sample_a_row_follows_its_sensor_column(read):
    rows = [[m, n, Y[n, m].real, Y[n, m].imag] for m in (2, 0, 3, 1) for n in range(6)]
    header = ["sensor", "snapshot", "I", "Q"]
    np.testing.assert_array_equal(read(joined([header, *rows]))[0], Y)
    np.testing.assert_array_equal(read(joined(row[:3] for row in [header, *rows]))[0], Y.real)
    with pytest.raises(InputError, match="equally often"):
        read(joined([header, *rows[1:]]))


@pytest.mark.parametrize("layout", ["rows", "stream", "cut short"])
def test_a_bad_cell_costs_one_snapshot_in_any_layout(read, layout):
    cells = [row.split(",") for row in text_of().splitlines()]
    cells[5][3] = cells[5][3][:4] if layout == "cut short" else "#N/A"
    rows, line_number = {
        "rows": (zip(*cells, strict=True), 4),
        "stream": ([[cell] for row in cells for cell in row], 24),
        "cut short": (cells, 6),
    }[layout]
    values, file = read(joined(rows), 4)
    np.testing.assert_array_equal(values[:5], Y[:5])
    assert np.isnan(values[5, 3]) and f"line {line_number}," in file.describe(5)


@pytest.mark.parametrize("order", ["pairs", "blocks"])
def test_sensors_in_rows_with_i_and_q_columns(read, order):
    text = joined(Y.T.copy().view(float) if order == "pairs" else np.hstack([Y.T.real, Y.T.imag]))
    np.testing.assert_array_equal(read(text, 4, iq=order)[0], Y)
    with pytest.raises(InputError, match="--iq"):
        read(text, 4)
    with pytest.raises(InputError, match="--sensors"):
        read(text, iq=order, sensors_in="rows")


def test_phases_of_no_clear_unit_and_a_lone_timestamp_are_refused(read):
    with pytest.raises(InputError, match="--polar deg"):
        read("mag0,phase0,mag1,phase1\n1,0.5,1,0.7\n", 2)
    with pytest.raises(InputError, match="--columns"):
        read("1700000000," + text_of().splitlines()[0])
    np.testing.assert_array_equal(read("1,1+2i,3i", 3)[0], [[1, 1 + 2j, 3j]])


@pytest.mark.parametrize("missing", ["NaN", "n/a", "inf", "NaT"])
def test_a_row_whose_time_is_missing_is_kept(read, missing):
    rows = [f"{k}," + ",".join(map(str, y)) for k, y in enumerate(Y)]
    rows[2] = missing + rows[2][1:]
    np.testing.assert_array_equal(read("time,a,b,c,d\n" + "\n".join(rows))[0], Y)
