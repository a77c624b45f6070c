// Polls the monitor and fills the page. Text from outside only ever goes into textContent.

import { powerScale } from "./canvas.js";
import { duration } from "./format.js";
import { showHunt } from "./hunt.js";
import { drawPolar } from "./polar.js";
import { drawLevels, drawSpectrum } from "./signal.js";
import { drawSky } from "./sky.js";
import { drawCount, drawWaterfall } from "./timeline.js";

const POLL_MS = 200, TIMEOUT_MS = 3000;
const STATES = {
  live: "● Live",
  paused: "❚❚ Paused",
  waiting: "… Waiting for a node",
  stale: "▲ Stale: the node runs, but this stream gives no results",
  down: "✖ Node down: the data is stale",
  silent: "✖ Locator down: the map is stale",
  offline: "✖ Monitor unreachable: the data is stale. Reconnecting…",
};
const element = (id) => document.getElementById(id);
let shown = null, paused = false, requested = {};

const whole = (value) => (value == null ? "–" : Math.round(value).toLocaleString("en"));

function showState(state) {
  const name = paused && state === "live" ? "paused" : state;
  document.body.dataset.state = name;
  if (element("state").textContent !== STATES[name]) element("state").textContent = STATES[name];
  document.title = name === "live" ? "streamdoa" : `${STATES[name]} · streamdoa`;
}

function showFigures({ node, age_s, state }) {
  const running = state !== "down";
  element("rate").textContent = running ? whole(node.results_per_s) : "–";
  element("latency").textContent = running && node.latency_median_s != null
    ? [node.latency_median_s, node.latency_p99_s].map((s) => (1000 * s).toFixed(s < 0.01 ? 1 : 0)).join(" · ") + " ms" : "–";
  element("age").textContent = duration(age_s);
  for (const loss of ["dropped", "rejected", "missed"]) {
    element(loss).textContent = whole(node[loss]);
    element(loss).classList.toggle("loss", node[loss] > 0);
  }
}

function offer(select, values, chosen, text) {
  // Rebuilding an unchanged list would close it under the user's finger.
  if (JSON.stringify([...select.options].map((option) => option.value)) !== JSON.stringify(values.map(String))) {
    select.replaceChildren(...values.map((value) => new Option(text(value), value)));
  }
  if (select.value !== String(chosen)) select.value = chosen;
}

function distance({ range_m: metres, range_std_m: spread }) {
  if (metres == null) return "–";
  const digits = [3, 0.3, 0.01].filter((limit) => spread < limit).length;
  return `${metres.toFixed(digits)} ±${spread.toFixed(digits)}\u00a0m`;
}

function showTracks({ tracks, has_range: hasRange }) {
  element("distance").hidden = !hasRange;
  element("tracks").replaceChildren(...tracks.map((track) => {
    const row = document.createElement("tr");
    for (const text of [
      track.id, `${(track.bearing_deg ?? track.doa_deg).toFixed(1)}°${track.doubtful ? " ?" : ""}`,
      `${track.doa_std_deg.toFixed(2)}°`,
      ...(track.elevation_deg == null ? [] : [`${track.elevation_deg.toFixed(1)}°`]),
      ...(hasRange ? [distance(track)] : []),
      `${track.rate_deg_s.toFixed(1)}°/s`, `${track.power_db.toFixed(1)} dB`, duration(track.age_s),
    ]) row.insertCell().textContent = text;
    return row;
  }));
  element("no-tracks").hidden = tracks.length > 0;
}

function showCauses(causes) {
  element("causes").replaceChildren(...causes.map((text) => Object.assign(document.createElement("li"), { textContent: text })));
}

function showSignal({ signal, name, settings, channel, location }) {
  element("name").textContent = name;
  element("settings").textContent = [location, channel && `channel ${channel}`, settings].filter(Boolean).join(" · ");
  element("signal-panel").hidden = signal.level_db.length === 0;
  element("spectrum").hidden = signal.spectrum_db.length < 2;
  element("peak").textContent = signal.spectrum_db.length < 2 ? "each channel's level"
    : `peak at ${drawSpectrum(element("spectrum"), signal)}; shaded bands are heard; bars are channels`;
  if (signal.level_db.length) drawLevels(element("levels"), signal);
}

function draw() {
  if (!shown) return;
  showHunt(shown);
  document.body.classList.toggle("map-alone", shown.map != null && !shown.has_node);
  if (document.body.classList.contains("map-alone")) return;
  offer(element("stream"), shown.streams, shown.stream, (name) => name || "(no topic)");
  offer(element("span"), shown.spans_s, shown.span_s, (span) => (span < 60 ? `${span} s` : `${span / 60} min`));
  const scale = powerScale(shown);
  drawWaterfall(element("waterfall"), shown, scale);
  drawCount(element("count"), shown);
  const hasSky = shown.elevation_deg != null;
  (hasSky ? drawSky : drawPolar)(element("polar"), shown, scale);
  element("level-title").hidden = hasSky;
  element("sky-title").hidden = element("elevation").hidden = !hasSky;
  showTracks(shown);
  showSignal(shown);
  element("direction").textContent = shown.heading_deg == null ? "Bearing" : "Compass";
  element("doubt").hidden = !shown.rows.some((row) => row.doubtful.includes(true));
}

// Polling goes on while paused, so that a failure still shows.
async function poll() {
  const asked = requested;
  try {
    const response = await fetch(`api/view?${new URLSearchParams(asked)}`, { signal: AbortSignal.timeout(TIMEOUT_MS) });
    const view = await response.json();
    showState(view.state);
    showFigures(view);
    const isMapStale = view.map?.state === "silent";
    element("hunt").classList.toggle("stale", isMapStale);
    const ofMap = !isMapStale ? view.map?.causes ?? [] : view.has_node ? [STATES.silent] : [];
    showCauses([...view.causes, ...ofMap]);
    if (!paused && asked === requested) {
      shown = view;
      draw();
    }
  } catch {
    showState("offline");
    showCauses([]);
    showFigures({ node: {}, state: "down" });
  }
  setTimeout(poll, POLL_MS);
}

function setPaused(value) {
  paused = value;
  element("pause").textContent = paused ? "Resume" : "Pause";
  element("pause").setAttribute("aria-pressed", paused);
}

// Of the view on screen, so that a paused moment can be saved.
function exportCsv() {
  if (!shown) return;
  const epoch = shown.unix_s - shown.now_s;
  const rows = shown.rows.flatMap((row) => (row.cells.length ? row.cells : [["", "", ""]]).map((cell) =>
    [shown.stream_cell, (epoch + row.row * shown.row_s).toFixed(3), row.results, row.count, ...cell]));
  const text = ["stream,unix_s,results,mean_count,doa_deg,power_db,share", ...rows, ""].join("\n");
  const link = Object.assign(document.createElement("a"), { download: "streamdoa.csv" });
  link.href = URL.createObjectURL(new Blob([text], { type: "text/csv" }));
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 10000);
}

for (const name of ["stream", "span"]) {
  element(name).addEventListener("change", (event) => {
    requested = { ...requested, [name]: event.target.value };
    setPaused(false);
  });
}
element("pause").addEventListener("click", () => setPaused(!paused));
element("export").addEventListener("click", exportCsv);
addEventListener("resize", draw);
poll();
