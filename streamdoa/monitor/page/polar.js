// The array from above: a half circle with its broadside up, or a full one with 0° up.
// Bearings grow counter-clockwise, as they do in the results.

import { DIM, DOUBT, GRID, INK, label, line, prepare, wrapped } from "./canvas.js";

const MARGIN = 30, BEAM_RANGE_DB = 20;

export function drawPolar(canvas, view, scale) {
  const [low, high] = view.sector_deg, half = high - low <= 180.001;
  canvas.classList.toggle("half", half);
  const { pen, width, height } = prepare(canvas);
  const up = half ? (low + high) / 2 : 0;
  const radius = Math.max(10, Math.min(width / 2 - MARGIN - 8, half ? height - MARGIN - 10 : height / 2 - MARGIN));
  const centre = [width / 2, half ? (height + radius + MARGIN - 10) / 2 : height / 2];
  const radians = (degrees) => ((up - degrees - 90) * Math.PI) / 180;
  const at = (degrees, length) => [centre[0] + length * Math.cos(radians(degrees)), centre[1] + length * Math.sin(radians(degrees))];
  const wedge = (from, to, length) => {
    pen.beginPath();
    pen.moveTo(...centre);
    pen.arc(...centre, length, radians(to), radians(from));
    pen.closePath();
  };

  wedge(low, high, radius);
  pen.fillStyle = "#0e1116";
  pen.fill();
  const [first, last] = half ? [up - 90, up + 90] : [-179, 180];
  for (let angle = 30 * Math.ceil(first / 30 - 1e-6); angle <= last + 1e-6; angle += 30) {
    line(pen, [centre, at(angle, radius)], GRID);
    label(pen, `${wrapped(angle)}°`, ...at(angle, radius + 19));
  }
  const { beam_db: beam, beam_deg: [from, to] } = view.signal;
  if (beam.length > 1) {
    const floor = Math.max(Math.min(...beam, -3), -BEAM_RANGE_DB);
    line(pen, [...(to - from < 360 ? [centre] : []), ...beam.map((level, i) => at(from + ((to - from) * i) / (beam.length - 1), radius * Math.max(0, 1 - level / floor)))], "#4650a0");
    pen.fillStyle = "#4650a044";
    pen.fill();
  }
  if (view.heading_deg != null && (!half || Math.abs(wrapped(view.heading_deg - up)) <= 90)) label(pen, "N", ...at(view.heading_deg, radius - 16), "center", INK);
  view.detections.forEach((angle, place) => {
    if (view.doubtful[place]) label(pen, "?", ...at(angle, radius - 4), "center", DOUBT);
    else line(pen, [at(angle, radius - 6), at(angle, radius + 4)], DIM, 2);
  });

  view.tracks.forEach((track, place) => {
    const spread = Math.min(2 * track.doa_std_deg, 90), shade = track.doubtful ? DOUBT : scale.colourOf(track.power_db);
    wedge(track.doa_deg - spread, track.doa_deg + spread, radius);
    pen.globalAlpha = 0.4;
    pen.fillStyle = shade;
    pen.fill();
    pen.globalAlpha = 1;
    line(pen, [centre, at(track.doa_deg, radius)], shade, 2);
    // Neighbours alternate between two rings, so that crossing tracks stay readable.
    const tag = at(track.doa_deg, radius * (place % 2 ? 0.6 : 0.82));
    pen.beginPath();
    pen.arc(...tag, 12, 0, 2 * Math.PI);
    pen.fillStyle = "#171c24";
    pen.fill();
    pen.stroke();
    label(pen, `${track.id}`, ...tag, "center", INK);
  });
}
