// The charts against time. They share their horizontal axis.

import { signed, wrapped } from "./angles.js";
import { DECIMAL_STEPS, DIM, DOUBT_DASHES, GRID, badge, dot, label, line, prepare, ticks } from "./canvas.js";

const LEFT = 46, RIGHT = 16, TOP = 10, BOTTOM = 22;
// A whole circle runs on by this much at each end, so that a source at the seam stays one line.
const OVERLAP_DEG = 12;
const LANE = 24, MOST_LANES = 12;

function timeAxis(canvas, view) {
  const { pen, width, height } = prepare(canvas);
  const right = width - RIGHT, bottom = height - BOTTOM;
  const xOf = (second) => right - ((view.now_s - second) / view.span_s) * (right - LEFT);
  const [unit, name] = view.span_s > 120 ? [60, "min"] : [1, "s"];
  for (const ago of ticks(0, view.span_s / unit, (right - LEFT) / 75)) {
    const x = xOf(view.now_s - ago * unit);
    line(pen, [[x, TOP], [x, bottom]]);
    label(pen, ago ? `${ago} ${name} ago` : "now", x, bottom + 13);
  }
  return { pen, right, bottom, xOf };
}

function valueAxis({ pen, right, bottom }, low, high, marks, text) {
  const yOf = (value) => bottom - ((value - low) / (high - low)) * (bottom - TOP);
  for (const value of marks) {
    line(pen, [[LEFT, yOf(value)], [right, yOf(value)]]);
    label(pen, text(value), LEFT - 6, yOf(value), "right");
  }
  return yOf;
}

function clipped({ pen, right, bottom }, draw) {
  pen.save();
  pen.beginPath();
  pen.rect(LEFT, TOP - 2, right - LEFT + 2, bottom - TOP + 4);
  pen.clip();
  draw();
  pen.restore();
}

// Pieces of a line, as [second, value, doubtful]. It breaks where the value is unknown.
function pieces(points, valueOf) {
  const found = [[]];
  for (const [second, doa, compass, elevation, range, doubtful] of points) {
    const value = valueOf({ doa, compass, elevation, range });
    if (value == null) found.push([]);
    else found.at(-1).push([second, value, doubtful]);
  }
  return found.filter((piece) => piece.length);
}

// A piece without jumps of 360°. If it crosses the seam by more than the margin, it leaves at one
// edge and comes back at the other, so it is drawn once for each turn of the circle.
function inEachTurn(piece, first, last, margin) {
  let angle = piece[0][1];
  const smooth = piece.map(([second, next, doubtful]) => [second, (angle += wrapped(next - angle)), doubtful]);
  const [least, most] = [Math.min, Math.max].map((extreme) => extreme(...smooth.map((point) => point[1])));
  const slack = last - first > 359 ? 0 : margin, turns = [];
  for (let turn = 360 * Math.ceil((first - slack - most) / 360); least + turn <= last + slack; turn += 360) turns.push(turn);
  const whole = turns.find((turn) => least + turn >= first - margin && most + turn <= last + margin);
  return (whole == null ? turns : [whole]).map((turn) => smooth.map(([second, value, doubtful]) => [second, value + turn, doubtful]));
}

function drawPiece(pen, piece, colour, place) {
  let start = 0;
  piece.forEach((point, index) => {
    if (index < piece.length - 1 && point[2] === piece[start][2]) return;
    line(pen, piece.slice(start, index + 1).map(place), colour, 3, piece[start][2] ? DOUBT_DASHES : []);
    start = index;
  });
  dot(pen, place(piece.at(-1)), 2, colour);
}

// Each track's line, with its id at the end.
function drawPaths(frame, view, yOf, piecesOf) {
  const place = ([second, value]) => [frame.xOf(second), yOf(value)];
  const drawn = view.paths.map((path) => [path, path.lines.flatMap(piecesOf)]);
  clipped(frame, () => drawn.forEach(([path, all]) => all.forEach((piece) => drawPiece(frame.pen, piece, path.colour, place))));
  for (const [path, all] of drawn) {
    const ends = all.map((piece) => place(piece.at(-1))).filter(([x, y]) => x > LEFT && y >= TOP && y <= frame.bottom);
    if (ends.length) badge(frame.pen, ends.at(-1), path, 8);
  }
}

function drawDetections({ pen, xOf }, view, angles, yOf, low) {
  pen.fillStyle = DIM;
  for (const row of view.rows) {
    const x = xOf(row.row * view.row_s), width = Math.max(2, Math.min(xOf((row.row + 1) * view.row_s) - x, 5));
    angles.pick(row.cells, row.compass).forEach(([angle, ...rest]) => {
      pen.globalAlpha = Math.min(0.55, 0.05 + 4 * rest.at(-1));  // The share of the results that hit it.
      pen.fillRect(x, yOf(angle + 360 * Math.ceil((low - angle) / 360)) - 1, width, 2);
    });
  }
  pen.globalAlpha = 1;
}

export function drawBearings(canvas, view, angles) {
  const frame = timeAxis(canvas, view);
  // The array may turn, so a compass axis is always the whole circle.
  const [first, last] = angles.isCompass ? [0, 360] : angles.sector;
  const overlap = last - first > 359 ? OVERLAP_DEG : view.cell_deg, [low, high] = [first - overlap, last + overlap];
  const text = (angle) => (angles.isCompass || angle === -180 ? `${signed(angle)}°` : angles.text(angle));
  const yOf = valueAxis(frame, low, high, ticks(first, last, (frame.bottom - TOP) / 30), text);
  clipped(frame, () => drawDetections(frame, view, angles, yOf, first - view.cell_deg));
  const angleOf = ({ doa, compass }) => angles.pick(doa, compass);
  drawPaths(frame, view, yOf, (points) => pieces(points, angleOf).flatMap((piece) => inEachTurn(piece, first, last, overlap)));
}

export function drawElevations(canvas, view) {
  const frame = timeAxis(canvas, view), [low, high] = view.elevation_deg;
  const yOf = valueAxis(frame, low, high, ticks(low, high, 4), (angle) => `${signed(angle)}°`);
  drawPaths(frame, view, yOf, (points) => pieces(points, ({ elevation }) => elevation));
}

export function drawDistances(canvas, view) {
  const frame = timeAxis(canvas, view), piecesOf = (points) => pieces(points, ({ range }) => range);
  const distances = view.paths.flatMap((path) => path.lines.flatMap(piecesOf).flat())
    .filter(([second]) => second > view.now_s - view.span_s).map((point) => point[1]);
  // Round limits keep the scale from jumping with each result.
  const high = DECIMAL_STEPS.find((step) => distances.every((metres) => metres < step) && (distances.length || step >= 1)) ?? 1e7;
  const text = (metres) => (high > 1000 ? `${metres / 1000} km` : `${metres} m`);
  drawPaths(frame, view, valueAxis(frame, 0, high, ticks(0, high, 5, DECIMAL_STEPS), text), piecesOf);
}

// A lane for each track. Of too many, those that were heard last are shown.
export function drawActivity(canvas, view) {
  const lastHeard = (path) => path.spells.at(-1)[1];
  const lanes = [...view.paths].sort((one, other) => lastHeard(other) - lastHeard(one)).slice(0, MOST_LANES).sort((one, other) => one.id - other.id);
  canvas.style.height = `${TOP + BOTTOM + LANE * Math.max(lanes.length, 2)}px`;
  const frame = timeAxis(canvas, view), { pen, right, xOf } = frame;
  lanes.forEach((path, lane) => {
    const y = TOP + LANE * (lane + 0.5);
    line(pen, [[LEFT, y], [right, y]], GRID);
    badge(pen, [LEFT - 18, y], path, 9);
    pen.fillStyle = path.colour;
    clipped(frame, () => path.spells.forEach(([start, end]) => pen.fillRect(xOf(start), y - 7, Math.max(2, xOf(end) - xOf(start)), 14)));
  });
  return view.paths.length - lanes.length;
}
