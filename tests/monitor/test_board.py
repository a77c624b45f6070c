import json

import pytest

from streamdoa.monitor.history import ROWS, SPANS_S
from streamdoa.monitor.settings import settings_in
from tests.monitor.boards import TimedBoard, result


@pytest.fixture
def board(monkeypatch):
    return TimedBoard(monkeypatch)


@pytest.mark.parametrize("rate", [0.1, 0.4, 2, 7, 300])
def test_a_steady_source_is_one_line_and_one_spell_at_any_rate(board, rate):
    board.play(lambda _: result(40), max(20, 8 / rate), rate)
    board.now += 0.9 / rate
    board.add("status", {"state": "running", "stale": False})
    for span in SPANS_S:
        view = board.view(None, span)
        [path], [source] = view["paths"], view["sources"]
        [line], [(start, end)] = path["lines"], path["spells"]
        assert len(line) <= ROWS + 2 and {point[1] for point in line} == {40}
        assert end - start >= 15 and view["state"] == "live" and source["is_active"]


def test_turns_show_as_spells_and_a_silent_source_stays_listed(board):
    board.play(lambda t: result(*[40] * (t % 6 < 3), *[-70] * (3 <= t < 6)), 11, 2)
    view = board.view(None, 15)
    spells = {path["id"]: path["spells"] for path in view["paths"]}
    assert spells == {1: [[0, 2.5], [5.5, 8.5]], 2: [[2.5, 5.5]]}
    assert [(each["doa_deg"], each["is_active"]) for each in view["sources"]] == [
        (40, False),
        (-70, False),
    ]
    assert view["sources"][1]["silent_s"] == pytest.approx(5.61)
    board.play(lambda _: result(), 15, 2)
    assert board.view(None, 15)["sources"] == [] and len(board.view(None, 60)["sources"]) == 2


@pytest.mark.parametrize(("is_lost", "lines"), [(True, 2), (False, 1)])
def test_lost_results_leave_a_hole_and_late_ones_do_not(board, is_lost, lines):
    for number in range(100):
        board.now = number / 10 + 3 * (number >= 50)
        board.add(
            "doa", result(40) | {"t_ns": round(1e9 * (board.now if is_lost else number / 10))}
        )
    [path] = board.view(None, 15)["paths"]
    assert len(path["lines"]) == len(path["spells"]) == lines


def test_a_source_keeps_its_colour_and_shares_it_with_no_neighbour(board):
    colours = {}
    for turn in range(20):
        board.play(lambda _, turn=turn: result(-170, -140 + (turn * 127) % 290), 4, 2)
        view = board.view(None, 60)
        assert len({each["colour"] for each in view["sources"]}) == len(view["sources"]) > 1
        for each in (*view["sources"], *view["paths"]):
            assert colours.setdefault(each["id"], each["colour"]) == each["colour"]
    assert len(colours) > 16


def test_a_turning_array_sees_a_steady_compass_bearing(board):
    board.play(lambda t: result((9 * t - 100 + 180) % 360 - 180, heading_deg=9 * t % 360), 50, 5)
    view = json.loads(json.dumps(board.view(None, 1800), allow_nan=False))
    [path] = view["paths"]
    assert [point[2] for point in path["lines"][0]] == pytest.approx([100] * 5, abs=0.01)
    assert all(row["compass"] == [[100, 1]] for row in view["rows"])


def test_a_jittering_compass_leaves_the_released_cells_and_trail_alone(board):
    sky = {"elevation_deg": 10, "elevation_std_deg": 1}
    board.play(lambda t: result(30, heading_deg=t * 1000 % 7, **sky), 2, 70)
    view = board.view(None, 60)
    assert all(row["cells"] == [[30, 0, 1]] for row in view["rows"])
    assert {len(entry) for entry in view["trail"]} == {5}


def test_a_card_goes_by_the_results_and_not_by_their_pace(board):
    for number in range(50):
        board.now = 2 * (number // 10) + number / 1000
        board.add("doa", result(40) | {"t_ns": number * 200_000_000})
    board.now += 1.8
    assert board.view(None, 15)["sources"][0]["is_active"]
    board.play(lambda _: result(), 10, 0.1)
    assert not board.view(None, 60)["sources"][0]["is_active"]


def test_the_compass_outlasts_one_result_without_a_heading(board):
    board.play(lambda _: result(40, heading_deg=100), 3, 2)
    board.play(lambda _: result(-5), 0.5, 2)
    assert board.view(None, 15)["sources"][0]["bearing_deg"] == 60
    board.play(lambda _: result(40), 0.5, 2)
    assert board.view(None, 15)["heading_deg"] is None


def test_only_recent_losses_make_a_node_unhealthy(board):
    board.play(lambda _: result(), 3, 1, dropped=50, missed=0)
    assert board.view(None, 15)["losing"] == []
    board.play(lambda _: result(), 3, 1, dropped=50, missed=2)
    assert board.view(None, 15)["losing"] == ["missed"]
    board.play(lambda _: result(), 11, 1, dropped=50, missed=2)
    assert board.view(None, 15)["losing"] == []


def test_starting_lasts_until_a_status_or_a_silence(board):
    def state_after(topic, message, seconds=1):
        board.add(topic, message)
        board.now += seconds
        return board.view(None, 15)["state"]

    assert state_after("starting", {}) == "starting"
    assert state_after("starting", {}, 4) == "waiting"
    assert state_after("status", {"causes": {"building": "…"}, "results": 0}) == "starting"
    assert state_after("status", {"causes": {}, "results": 0}) == "stale"
    assert state_after("status", {"state": "stopped"}) == "down"
    assert state_after("starting", {}) == "starting"
    assert state_after("starting", {}, 4) == "down"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "shown", "hidden"),
    [
        (
            "--sensors 8 --method grid --conjugate",
            "--conjugate --gamma",
            "--false-alarm --integrate",
        ),
        ("--sensors 8 --model-error 0 --integrate 9", "--model-error --noise-error", "--gamma"),
        ("--sensors 4 --radius-m 5cm --speed 343", "--radius-m --speed", "--method --integrate"),
    ],
)
def test_only_settings_that_have_an_effect_are_shown(lab, flags, shown, hidden):
    names = {flag.split()[0] for flag in settings_in(lab.node(*flags.split()).status())}
    assert names >= set(shown.split()) and not names & set(hidden.split())
