import json
import re

import msgpack
import pytest
from rich.console import Console
from zmq.auth import load_certificate

from streamdoa.cli.display import fix_lines
from streamdoa.hunting.gathering import MAX_RESULTS, Gatherer
from streamdoa.hunting.peers import Peer
from streamdoa.hunting.roster import Roster
from streamdoa.transport.curve import Curve
from tests.hunting.field import SITES, Speaker, bearing_from, miss_m, result
from tests.physics import circle, snapshots
from tests.services import ANY_PORT, frame, http_get, json_lines, wait_until
from tools.browser import find_chromium, open_page


class Running:
    def __init__(self, lab, *arguments, **keys):
        self.process = lab.start("locate", "--output", ANY_PORT, "--port", 0, *arguments)
        pattern = r"page is at (\S+)\n.*results from (.*), fixes on (\S+)\n"
        self.url, self.input, self.output = self.process.expect(pattern).groups()
        self._listener = lab.listener(self.output, b"fixes", **keys)

    def report_when(self, condition, speak):
        def heard():
            speak()
            if self._listener.poll(80):
                self.latest = msgpack.unpackb(self._listener.recv_multipart()[1])
                return condition(self.latest)

        wait_until(heard)
        return self.latest


def inputs_of(endpoints):
    return [word for endpoint in endpoints for word in ("--input", endpoint)]


def has_fix_of(count):
    return lambda report: any(len(fix["nodes"]) == count for fix in report["fixes"])


@pytest.mark.slow
@pytest.mark.skipif(not find_chromium(), reason="Chromium is not installed")
def test_three_nodes_from_frames_to_a_fix_on_the_map(lab):
    from playwright.sync_api import expect

    senders, outputs = {}, [lab.free_endpoint() for _ in SITES]
    for (name, place), output in zip(SITES.items(), outputs, strict=True):
        senders[place] = lab.sender()
        lab.start(
            *("run", "--input", senders[place].last_endpoint.decode(), "--output", output),
            *("--sensors", 6, "--radius", 0.4, "--workers", 1, "--name", name),
            *("--heading-deg", 70, "--location", "{},{}".format(*place)),
        )
    locator = Running(lab, *inputs_of(outputs))
    for sender in senders.values():
        sender.recv()

    def send():
        for place, sender in senders.items():
            heard = snapshots(circle(6, 0.4), [70 - bearing_from(place)], 4)
            sender.send_multipart([b"array", frame(heard)])

    (fix,) = locator.report_when(has_fix_of(3), send)["fixes"]
    assert miss_m(fix) < 30 and not fix["ambiguous"]
    with open_page() as page:
        errors = []
        page.on("pageerror", lambda error: errors.append(error))
        page.goto(locator.url)
        expect(page.locator("#map .fix")).to_be_in_viewport(timeout=20_000)
        assert sorted(page.locator("#map .node").all_inner_texts()) == sorted(SITES)
        expect(page.locator("#map .ellipse")).to_have_count(1)
        lat, lon = map(float, re.findall(r"\d+\.\d+", page.inner_text("#fixes td.place")))
        assert miss_m({"lat": lat, "lon": lon}) < 30
        assert not errors
    assert locator.process.stop() == 0


@pytest.mark.slow
def test_every_node_in_trouble_is_named_and_the_others_give_a_fix(lab):
    tower, bridge, park = SITES.values()
    speakers = [
        Speaker(lab, "twin", tower),
        Speaker(lab, "twin", bridge),
        Speaker(lab, "late", park, clock_s=-3600),
        Speaker(lab, "lost", park, without=["location"]),
        Speaker(lab, "dizzy", park, without=["heading_deg", "bearing_deg"]),
    ]
    mute = Speaker(lab, "mute", park)
    locator = Running(lab, *inputs_of(each.endpoint for each in [*speakers, mute]))
    watcher = lab.start("watch", "--fixes", "--input", locator.output, "--count", 2)

    def speak():
        for each in speakers:
            each.speak()
        speakers[0].socket.send_multipart([b"doa", b"\xc1"])

    report = locator.report_when(lambda r: has_fix_of(3)(r) and "silent" in r["causes"], speak)
    (fix,), causes = report["fixes"], report["causes"]
    assert miss_m(fix) < 30 and sorted(fix["nodes"]) == ["late", "twin", "twin (2)"]
    assert all(abs(node["t_ns"] - report["t_ns"]) < 10e9 for node in report["nodes"])
    named = {"clock": "late", "location": "lost", "heading": "dizzy", "namesakes": "twin (2)"}
    for cause, name in (named | {"silent": mute.endpoint, "rejected": "twin"}).items():
        assert name in causes[cause] and locator.process.expect(causes[cause][:20])
    assert "60 min behind" in causes["clock"]
    assert json.loads(http_get(locator.url + "api/view")[1])["map"]["fixes"]
    assert watcher.wait() == 0
    assert [sorted(each) for each in json_lines(watcher.output)] == [sorted(report)] * 2
    console = Console(width=120, record=True)
    console.print(*fix_lines(report, 0))
    assert f"{fix['lat']:.6f}, {fix['lon']:.6f}" in console.export_text()
    assert locator.process.stop() == 0


@pytest.mark.slow
def test_nodes_join_with_keys_then_restart_and_leave(lab, cli, tmp_path):
    for name in ("locator", "friend", "stranger"):
        cli("keygen", tmp_path / name)

    def keys(name):
        public, secret = load_certificate(tmp_path / f"{name}.key_secret")
        server = load_certificate(tmp_path / "locator.key")[0]
        return {"curve_publickey": public, "curve_secretkey": secret, "curve_serverkey": server}

    locator = Running(
        lab,
        *("--input", ANY_PORT, "--input-bind", "--geojson", tmp_path / "last.geojson"),
        *("--curve-key", tmp_path / "locator.key_secret", "--curve-allow", tmp_path / "friend.key"),
        **keys("friend"),
    )
    speakers = {n: Speaker(lab, n, at, locator.input, **keys("friend")) for n, at in SITES.items()}
    speakers["spy"] = Speaker(lab, "spy", (48.2, 16.4), locator.input, **keys("stranger"))

    def speak():
        for each in speakers.values():
            each.speak()

    (before,) = locator.report_when(has_fix_of(3), speak)["fixes"]
    speakers.pop("park").socket.close()
    restarted = Speaker(lab, "tower", SITES["tower"], locator.input, **keys("friend"))
    speakers["tower"].socket.close()
    speakers["tower"] = restarted
    report = locator.report_when(lambda report: "silent" in report["causes"], speak)
    assert "park" in report["causes"]["silent"] and "tower" not in report["causes"]["silent"]
    assert sorted(node["name"] for node in report["nodes"]) == sorted(SITES)
    assert [fix["id"] for fix in report["fixes"]] == [before["id"]]
    assert locator.process.stop() == 0
    assert "bridge" in (tmp_path / "last.geojson").read_text()


@pytest.mark.slow
def test_each_input_has_its_own_key_from_a_file(lab, cli, tmp_path):
    cli("keygen", tmp_path / "locator")
    speakers = []
    for name, place in SITES.items():
        cli("keygen", tmp_path / name)
        secret = load_certificate(tmp_path / f"{name}.key_secret")[1]
        speakers.append(Speaker(lab, name, place, curve_secretkey=secret, curve_server=True))
    (config := tmp_path / "hunt.toml").write_text(
        f"input = {[each.endpoint for each in speakers]}\n"
        f'curve_key = "locator.key_secret"\ncurve_server = {[f"{name}.key" for name in SITES]}\n'
    )
    locator = Running(lab, "--config", config)
    report = locator.report_when(has_fix_of(3), lambda: [each.speak() for each in speakers])
    assert miss_m(report["fixes"][0]) < 30
    too_few = "--curve-server", tmp_path / "park.key", "--curve-server", tmp_path / "park.key"
    assert "each of the 3 sockets" in cli("locate", "--config", config, *too_few, code=2).err


@pytest.mark.parametrize("binds", [False, True])
def test_a_flood_is_thinned_and_starves_nobody(lab, binds):
    joins = lab.free_endpoint() if binds else None
    loud, quiet = (Speaker(lab, n, SITES[n], joins, sndhwm=0) for n in ("tower", "park"))
    endpoints = [joins] if binds else [loud.endpoint, quiet.endpoint]
    gatherer = Gatherer([(each, Curve()) for each in endpoints], binds)

    def names(seconds=0.05):
        return [r["name"] for news in gatherer.gather(seconds).values() for r in news.results]

    try:
        wait_until(lambda: loud.speak() or quiet.speak() or len(set(names())) == 2)
        wait_until(lambda: not names())
        loud.speak(100_000)
        quiet.speak()
        wait_until(lambda: "park" in (heard := names()) and heard.count("tower") <= MAX_RESULTS)
        assert "tower" in names()  # The flood is still waiting, so the quiet one went ahead.
    finally:
        gatherer.close()


def test_a_long_window_is_no_wrong_clock():
    peer = Peer("here", 0)
    for second in range(0, 120, 30):
        peer.hear(None, second)
        peer.age_of(result("a", SITES["park"], 1000 + second - 30), 1000 + second, second)
        assert peer.causes(second) == {}
    assert peer.age_of(result("a", SITES["park"], 1200), 1090, 90) == 0
    assert "110 s ahead of" in peer.causes(90)["clock"]


def test_a_moving_node_keeps_its_name_through_a_restart_and_the_old_are_forgotten():
    roster = Roster()
    assert {roster.name_of("van", 1, "a", (step, 0), step) for step in range(5)} == {"van"}
    roster.end(1)
    assert roster.name_of("van", 2, "a", (9, 0), 9) == "van"
    assert roster.name_of("van", 3, "a", (50, 50), 9) == "van (2)"
    roster.forget(10)
    assert roster.namesakes() == {} and roster.name_of("van", 3, "a", (50, 51), 11) == "van"


def test_a_bend_is_no_fault_but_a_lasting_lack_of_a_heading_is():
    peer = Peer("tcp://car", 0)
    peer.usable_at = 10
    for now, is_named in ((10.25, False), (15, True)):
        peer.hear({}, now)
        peer.lacks("heading", "", now)
        assert ("heading" in peer.causes(now)) == is_named


def test_the_map_repeats_that_a_nodes_bearings_are_doubtful():
    (peer := Peer("tcp://car", 0)).hear({"causes": {"poor_fit": "Doubtful.", "clipping": "…"}}, 1)
    assert peer.causes(1) == {"poor_fit": "the node at tcp://car says: Doubtful."}
