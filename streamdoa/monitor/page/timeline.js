// The two charts against time. They share their horizontal axis.

import { DIM, DOUBT, INK, colour, label, line, prepare, ticks, upright, wrapped } from "./canvas.js";

const LEFT = 50, RIGHT = 62, TOP = 10, BOTTOM = 36;

function timeAxis(canvas, view) {
  const { pen, width, height } = prepare(canvas);
  const right = width - RIGHT, bottom = height - BOTTOM;
  const xOf = (seconds) => right - ((view.now_s - seconds) / view.span_s) * (right - LEFT);
  const unit = view.span_s > 120 ? 60 : 1;
  for (const ago of ticks(0, view.span_s / unit, (right - LEFT) / 45)) {
    const x = xOf(view.now_s - ago * unit);
    line(pen, [[x, TOP], [x, bottom]]);
    label(pen, ago ? `${ago}` : "now", x, bottom + 11);
  }
  label(pen, unit > 1 ? "Minutes ago" : "Seconds ago", (LEFT + right) / 2, height - 8);
  const extent = (row) => {
    const start = Math.max(LEFT, xOf(row.row * view.row_s));
    return [start, Math.min(right, xOf((row.row + 1) * view.row_s)) - start];
  };
  return { pen, right, bottom, extent };
}

function valueAxis({ pen, right, bottom }, title, low, high, values, text) {
  const yOf = (value) => bottom - ((value - low) / (high - low)) * (bottom - TOP);
  for (const value of values) {
    line(pen, [[LEFT, yOf(value)], [right, yOf(value)]]);
    label(pen, text(value), LEFT - 5, yOf(value), "right");
  }
  upright(pen, title, 7, (TOP + bottom) / 2);
  return yOf;
}

function colourBar({ pen, right, bottom }, scale) {
  for (let y = TOP; y < bottom; y++) {
    pen.fillStyle = colour((bottom - y) / (bottom - TOP));
    pen.fillRect(right + 8, y, 9, 1.5);
  }
  for (const value of ticks(scale.low, scale.high, 6)) {
    const y = bottom - ((value - scale.low) / (scale.high - scale.low)) * (bottom - TOP);
    label(pen, `${value}`, right + 22, y, "left", DIM);
  }
  upright(pen, "Power (dB)", right + RIGHT - 7, (TOP + bottom) / 2);
}

export function drawWaterfall(canvas, view, scale) {
  const frame = timeAxis(canvas, view), { pen } = frame, [low, high] = view.sector_deg;
  const marks = ticks(low, high, (frame.bottom - TOP) / 40);
  const yOf = valueAxis(frame, "Bearing", low, high, marks, (angle) => `${angle === -180 ? angle : wrapped(angle)}°`);
  const thickness = Math.max(3, yOf(0) - yOf(view.cell_deg));
  for (const row of view.rows) {
    const [x, width] = frame.extent(row);
    for (const [place, [angle, power, share]] of [...row.cells.entries()].reverse()) {
      const inSector = angle + 360 * Math.ceil((low - view.cell_deg - angle) / 360);
      pen.globalAlpha = Math.min(1, 0.08 + 2 * Math.sqrt(share) * Math.min(1, 4 * Math.sqrt(share)));
      pen.fillStyle = row.doubtful[place] ? DOUBT : scale.colourOf(power);
      pen.fillRect(x, yOf(inSector) - thickness / 2, width + 0.5, thickness);
    }
  }
  pen.globalAlpha = 1;
  colourBar(frame, scale);
}

export function drawCount(canvas, view) {
  const frame = timeAxis(canvas, view);
  const most = Math.ceil(Math.max(2, ...view.rows.map((row) => row.count)));
  const marks = ticks(0, most, 4).filter(Number.isInteger);
  const yOf = valueAxis(frame, "Sources", 0, most, marks, String);
  let points = [], previous;
  for (const row of view.rows) {
    if (row.row !== previous + 1) {  // A gap in the data stays a gap.
      line(frame.pen, points, INK, 2);
      points = [];
    }
    const [x, width] = frame.extent(row);
    points.push([x, yOf(row.count)], [x + width, yOf(row.count)]);
    previous = row.row;
  }
  line(frame.pen, points, INK, 2);
}
