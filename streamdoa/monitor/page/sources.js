// The answer: a card for each source.

import { signed } from "./angles.js";
import { duration, element, setText } from "./format.js";

// A steady source's rate wanders by up to this many degrees a second.
const SLOWEST = 4;

// Two standard deviations, rounded up to what the card shows.
function margin(deviation) {
  const wide = 2 * deviation;
  return `±${wide < 9.9 ? (Math.max(1, Math.ceil(10 * wide)) / 10).toFixed(1) : Math.min(Math.ceil(wide), 180)}°`;
}

function distance({ range_m: metres, range_std_m: deviation }) {
  if (metres == null) return "distance unknown";
  const digits = [3, 0.3, 0.01].filter((limit) => deviation < limit).length;
  return `${metres.toFixed(digits)} ±${(2 * deviation).toFixed(digits)}\u00a0m away`;
}

function place(source, view) {
  const height = source.elevation_deg == null ? "" : `elevation\u00a0${signed(source.elevation_deg, 1)}°\u00a0${margin(source.elevation_std_deg)}`;
  return [height, view.has_range ? distance(source) : ""].filter(Boolean).join(" · ");
}

function state(source) {
  if (!source.is_active) return `last heard ${duration(source.silent_s)} ago`;
  const rate = Math.abs(source.rate_deg_s);
  return `${signed(source.power_db)}\u00a0dB${rate < SLOWEST ? "" : ` · moving\u00a0${rate.toFixed(0)}°/s`}`;
}

function doubt(source, angle, view, angles) {
  const poorFit = source.doubtful ? `Doubtful: its fit is only ${source.fit.toFixed(2)}.` : "";
  const isMirrored = view.line_deg != null && angles.isCompass && source.is_active;
  return `${poorFit} ${isMirrored ? `Or ${angles.text(2 * view.line_deg - angle)}, if it is behind the array.` : ""}`.trim();
}

// Cards are kept, so that an update does not undo a selection.
export function showSources(view, angles) {
  const list = element("sources");
  const sources = view.sources.filter((source) => angles.pick(source.doa_deg, source.bearing_deg) != null);
  while (list.children.length > sources.length) list.lastElementChild.remove();
  sources.forEach((source, index) => {
    const card = list.children[index] ?? list.appendChild(element("source-card").content.firstElementChild.cloneNode(true));
    const angle = angles.pick(source.doa_deg, source.bearing_deg);
    const texts = {
      id: `${source.id}`,
      bearing: `${angles.text(angle, 1)}${source.doubtful ? "?" : ""}`,
      margin: margin(source.doa_std_deg),
      doubt: doubt(source, angle, view, angles),
      place: place(source, view),
      state: state(source),
    };
    for (const [name, text] of Object.entries(texts)) setText(card.querySelector(`.${name}`), text);
    card.style.setProperty("--colour", source.colour);
    card.classList.toggle("silent", !source.is_active);
    card.classList.toggle("doubtful", source.doubtful);
  });
  element("no-sources").hidden = sources.length > 0;
  const isQuiet = view.detections.length === 0;
  setText(element("no-sources"), view.state !== "live" ? "There are no fresh results." : isQuiet ? "No source is heard." : "No source is steady enough to follow yet.");
  setText(element("convention"), angles.isCompass ? "Compass bearings, clockwise from north." : "Bearings are counter-clockwise from the array's +x axis.");
}
