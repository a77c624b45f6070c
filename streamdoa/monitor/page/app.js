// Polls the monitor and fills the page.

import { anglesOf } from "./angles.js";
import { drawDial } from "./dial.js";
import { element, setText } from "./format.js";
import { showHealth } from "./health.js";
import { showHunt } from "./hunt.js";
import { drawLevels, drawSpectrum } from "./signal.js";
import { drawSky, isDome } from "./sky.js";
import { showSources } from "./sources.js";
import { drawActivity, drawBearings, drawDistances, drawElevations } from "./timeline.js";

const POLL_MS = 200, TIMEOUT_MS = 3000;
const STATES = {
  live: "● Live",
  paused: "❚❚ Paused",
  waiting: "… Waiting for a node",
  starting: "… Starting: the node compiles its kernels, which can take 30 s the first time",
  stale: "▲ Stale: the node runs, but this stream gives no results",
  down: "✖ Node down: the data is stale",
  silent: "✖ Locator down: the map is stale",
  offline: "✖ Monitor unreachable: the data is stale. Reconnecting…",
};
let shown = null, paused = false, requested = {};

function showState(state, silentInput) {
  const name = paused && state === "live" ? "paused" : state;
  document.body.dataset.state = name;
  const hasNoFrames = name === "stale" && silentInput != null;
  setText(element("state"), hasNoFrames ? `▲ Stale: the node runs, but gets no good frames from ${silentInput}` : STATES[name]);
  document.title = name === "live" ? "streamdoa" : `${STATES[name]} · streamdoa`;
}

function offer(select, values, chosen, text) {
  // Rebuilding an unchanged list would close it under the user's finger.
  if (JSON.stringify([...select.options].map((option) => option.value)) !== JSON.stringify(values.map(String))) {
    select.replaceChildren(...values.map((value) => new Option(text(value), value)));
  }
  if (select.value !== String(chosen)) select.value = chosen;
}

// The children are replaced only when the texts change.
function showAll(parent, tag, texts) {
  if (JSON.stringify([...parent.children].map((child) => child.textContent)) === JSON.stringify(texts)) return;
  parent.replaceChildren(...texts.map((textContent) => Object.assign(document.createElement(tag), { textContent })));
}

function showSettings({ name, array, flags, channel, location, heading_deg: heading }, angles) {
  setText(element("name"), name);
  const facing = heading == null ? "" : `heading ${angles.text(heading, 1)}`;
  setText(element("array"), [array, channel && `channel ${channel}`, location, facing].filter(Boolean).join("; "));
  showAll(element("settings"), "code", flags);
  element("settings-panel").hidden = !element("settings-panel").querySelector("#array:not(:empty), code");
}

function showSignal({ signal }) {
  const hasSpectrum = signal.spectrum_db.length > 1;
  element("signal-panel").hidden = signal.level_db.length === 0;
  element("spectrum").parentElement.hidden = !hasSpectrum;
  const bands = signal.bands_hz.length ? " The node listens to the shaded band." : "";
  if (hasSpectrum) setText(element("peak"), `The spectrum has its peak at ${drawSpectrum(element("spectrum"), signal)}.${bands}`);
  if (signal.level_db.length) drawLevels(element("levels"), signal);
}

function showDial(view, angles) {
  const hasSky = view.elevation_deg != null, isChart = hasSky && !isDome(view, angles);
  (hasSky ? drawSky : drawDial)(element("dial"), view, angles);
  setText(element("dial-title"), isChart ? "Seen from the array" : angles.isCompass ? "Compass" : "Seen from above");
  setText(element("dial-caption"), [
    isChart ? "Bearing runs across, and elevation upward." : hasSky && "The nearer the middle, the steeper the direction.",
    angles.isCompass && !isChart && "The white arrow is the array's heading.",
    !hasSky && view.signal.beam_db.length > 1 && "The grey shape shows how much power arrives from each side.",
  ].filter(Boolean).join(" "));
}

function showTimelines(view, angles) {
  setText(element("bearings-title"), `${angles.title} over time`);
  element("doubt").hidden = !view.paths.some((path) => path.lines.flat().some((point) => point.at(-1)));
  drawBearings(element("bearings"), view, angles);
  element("elevations-panel").hidden = view.elevation_deg == null;
  if (view.elevation_deg) drawElevations(element("elevations"), view);
  element("distances-panel").hidden = !view.has_range;
  if (view.has_range) drawDistances(element("distances"), view);
  const unshown = drawActivity(element("activity"), view);
  setText(element("unshown"), unshown ? `${unshown} more are not shown.` : "");
}

function draw() {
  if (!shown) return;
  document.body.classList.toggle("map-alone", shown.map != null && !shown.has_node);
  showHunt(shown);  // After that, which decides the map's height.
  if (document.body.classList.contains("map-alone")) return;
  offer(element("stream"), shown.streams, shown.stream, (name) => name || "(no topic)");
  offer(element("span"), shown.spans_s, shown.span_s, (span) => (span < 60 ? `${span} s` : `${span / 60} min`));
  const angles = anglesOf(shown);
  showSources(shown, angles);
  showDial(shown, angles);
  showTimelines(shown, angles);
  showSignal(shown);
  showSettings(shown, angles);
}

// Polling goes on while paused, so that a failure still shows.
async function poll() {
  const asked = requested;
  try {
    const response = await fetch(`api/view?${new URLSearchParams(asked)}`, { signal: AbortSignal.timeout(TIMEOUT_MS) });
    const view = await response.json();
    showState(view.state, view.silent_input);
    showHealth(view);
    const isMapStale = view.map?.state === "silent";
    element("hunt").classList.toggle("stale", isMapStale);
    const ofMap = !isMapStale ? view.map?.causes ?? [] : view.has_node ? [STATES.silent] : [];
    showAll(element("causes"), "li", [...view.causes, ...ofMap]);
    if (!paused && asked === requested) {
      shown = view;
      draw();
    }
  } catch {
    showState("offline");
    showAll(element("causes"), "li", []);
    showHealth({ node: {}, state: "down" });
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
  const hasHeading = shown.rows.some((row) => row.heading_deg != null);
  const rows = shown.rows.flatMap((row) => (row.cells.length ? row.cells : [["", "", ""]]).map((cell) =>
    [shown.stream_cell, (epoch + row.row * shown.row_s).toFixed(3), row.results, row.count, ...cell, ...(hasHeading ? [row.heading_deg] : [])]));
  const text = [`stream,unix_s,results,mean_count,doa_deg,power_db,share${hasHeading ? ",heading_deg" : ""}`, ...rows, ""].join("\n");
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
