// Bearing and elevation. A dome is drawn from above, like the dial, with its pole in the middle.
// Any other range is a chart of what one sees from the array.

import { wrapped } from "./angles.js";
import { DIM, DOUBT_DASHES, GRID, badge, dot, label, line, prepare, ticks } from "./canvas.js";
import { activeSources, drawCompassMarks, drawFace } from "./dial.js";

const MARGIN = 32, TRAIL_S = 5;

export const isDome = ({ elevation_deg: [low, high] }, angles) => angles.isWhole && (low >= 0 || high <= 0);

function dome(canvas, view, angles) {
  const face = drawFace(canvas, view, angles), [low, high] = view.elevation_deg;
  const pole = high > 0 ? 90 : -90, reach = Math.max(Math.abs(pole - low), Math.abs(pole - high));
  const share = (elevation) => Math.abs(pole - elevation) / reach;
  for (const elevation of ticks(low, high, 3).filter((each) => each !== pole && share(each) < 1)) {
    line(face.pen, face.arc(0, 360, share(elevation)), GRID);
    label(face.pen, elevation > 0 ? `${elevation}° up` : `${-elevation}° down`, ...face.at(180, share(elevation), -9));
  }
  drawCompassMarks(face, view, angles);
  return {
    pen: face.pen,
    at: (angle, elevation) => face.at(angle, share(elevation)),
    pointer: (angle) => [face.centre, face.at(angle, 1)],
  };
}

function chart(canvas, { elevation_deg: [low, high] }, angles) {
  canvas.classList.add("half");
  const { pen, width, height } = prepare(canvas), [first, last] = angles.sector, middle = (first + last) / 2;
  const across = (angle) => MARGIN + 10 + (width - MARGIN - 30) * (0.5 + (angles.clockwise * (angle - middle)) / (last - first));
  const upward = (elevation) => 14 + ((height - MARGIN - 14) * (high - elevation)) / (high - low);
  const upright = (angle) => [[across(angle), upward(low)], [across(angle), upward(high)]];
  for (const elevation of ticks(low, high, 6)) {
    line(pen, [[across(first), upward(elevation)], [across(last), upward(elevation)]], GRID);
    label(pen, `${elevation}°`, MARGIN + 4, upward(elevation), "right");
  }
  for (const angle of ticks(first, last, 6)) {
    line(pen, upright(angle), GRID);
    label(pen, angles.text(angle), across(angle), upward(low) + 16);
  }
  const inRange = (angle) => middle + wrapped(angle - middle);
  return {
    pen,
    at: (angle, elevation) => [across(inRange(angle)), upward(elevation)],
    pointer: (angle) => upright(inRange(angle)),
  };
}

export function drawSky(canvas, view, angles) {
  const { pen, at, pointer } = (isDome(view, angles) ? dome : chart)(canvas, view, angles);
  for (const [place, [second, doa, elevation]] of view.trail.entries()) {
    const angle = angles.of(doa, view.trail_heading_deg[place]);
    pen.globalAlpha = Math.max(0, 1 - (view.now_s - second) / TRAIL_S);
    if (angle != null) dot(pen, at(angle, elevation), 2, DIM);
  }
  pen.globalAlpha = 1;
  const sources = activeSources(view, angles);
  for (const { angle, colour, doubtful } of sources) line(pen, pointer(angle), colour, 2, doubtful ? DOUBT_DASHES : []);
  for (const source of sources) badge(pen, at(source.angle, source.elevation_deg ?? 0), source);
}
