// The array from above. With a heading it is a compass with north up. Otherwise 0° is up, or for a
// sector of up to 180° its middle is.

import { BAD, DARK, DIM, DOUBT_DASHES, GRID, INK, badge, label, line, prepare } from "./canvas.js";

const MARGIN = 30, BEAM_RANGE_DB = 20, BEAM = "#465070";

// Draws the face, and returns where an angle lies at a share of the radius.
export function drawFace(canvas, view, angles) {
  const [low, high] = angles.sector, isHalf = !angles.isCompass && high - low <= 180.001;
  canvas.classList.toggle("half", isHalf);
  const { pen, width, height } = prepare(canvas);
  const up = isHalf ? (low + high) / 2 : 0;
  const radius = Math.max(10, Math.min(width / 2 - MARGIN - 8, isHalf ? height - MARGIN - 10 : height / 2 - MARGIN));
  const centre = [width / 2, isHalf ? (height + radius + MARGIN - 10) / 2 : height / 2];
  const at = (degrees, share, pixels = 0) => {
    const turn = (angles.clockwise * (degrees - up) * Math.PI) / 180, length = share * radius + pixels;
    return [centre[0] + length * Math.sin(turn), centre[1] - length * Math.cos(turn)];
  };
  const arc = (from, to, share) => Array.from({ length: 121 }, (_, i) => at(from + ((to - from) * i) / 120, share));
  const wedge = (from, to, fill) => {
    line(pen, [centre, ...arc(from, to, 1)], "#0000");
    pen.fillStyle = fill;
    pen.fill();
  };

  wedge(low, high, DARK);
  const [first, last] = isHalf ? [up - 90, up + 90] : [0, 359];
  line(pen, arc(first, last + !isHalf, 1), GRID);
  for (let angle = 30 * Math.ceil(first / 30 - 1e-6); angle <= last + 1e-6; angle += 30) {
    line(pen, [centre, at(angle, 1)], GRID);
    label(pen, angles.text(angle), ...at(angle, 1, 19));
  }
  return { pen, centre, at, arc, wedge };
}

export function drawCompassMarks({ pen, at }, view, angles) {
  if (!angles.isCompass) return;
  [..."NESW"].forEach((letter, quarter) => label(pen, letter, ...at(90 * quarter, 1, -22), "center", INK));
  const heading = view.heading_deg;
  line(pen, [at(heading - 2.5, 1, -12), at(heading, 1, 7), at(heading + 2.5, 1, -12), at(heading, 1, -7)], INK);
  pen.fillStyle = INK;
  pen.fill();
}

function drawBeam({ pen, centre, at }, { beam_db: beam, beam_deg: [from, to] }, angles) {
  if (beam.length < 2) return;
  const floor = Math.max(Math.min(...beam, -3), -BEAM_RANGE_DB);
  const outline = beam.map((level, i) => at(angles.of(from + ((to - from) * i) / (beam.length - 1)), Math.max(0, 1 - level / floor)));
  line(pen, [...(to - from < 360 ? [centre] : []), ...outline], BEAM);
  pen.fillStyle = `${BEAM}44`;
  pen.fill();
}

export function drawDial(canvas, view, angles) {
  const face = drawFace(canvas, view, angles), { pen, centre, at, wedge } = face;
  drawBeam(face, view.signal, angles);
  drawCompassMarks(face, view, angles);
  view.detections.forEach((doa, place) => {
    const angle = angles.of(doa);
    if (view.doubtful[place]) label(pen, "?", ...at(angle, 1, 5), "center", BAD);
    else line(pen, [at(angle, 1, -5), at(angle, 1, 5)], DIM, 2);
  });
  const needles = activeSources(view, angles).sort((one, other) => one.angle - other.angle);
  for (const { angle, colour, doubtful, doa_std_deg: deviation } of needles) {
    const spread = Math.min(2 * deviation, 90);
    wedge(angle - spread, angle + spread, `${colour}55`);
    line(pen, [centre, at(angle, 1)], colour, 3, doubtful ? DOUBT_DASHES : []);
  }
  // Neighbours alternate between two rings, so that crossing tracks stay readable.
  needles.forEach((source, place) => badge(pen, at(source.angle, place % 2 ? 0.5 : 0.72), source));
}

export function activeSources(view, angles) {
  return view.sources
    .map((source) => ({ ...source, angle: angles.pick(source.doa_deg, source.bearing_deg) }))
    .filter((source) => source.is_active && source.angle != null);
}
