// The input: its spectrum with the chosen bands, and each channel's level.

import { BAD, DIM, GRID, INK, label, line, prepare } from "./canvas.js";

const LEFT = 44, BOTTOM = 22, LEVEL_RANGE_DB = 60;

function hertz(value) {
  const [scale, unit] = Math.abs(value) >= 1e6 ? [1e6, "MHz"] : Math.abs(value) >= 1e3 ? [1e3, "kHz"] : [1, "Hz"];
  return `${+(value / scale).toPrecision(scale === 1e6 ? 6 : 3)} ${unit}`;
}

export function drawSpectrum(canvas, { spectrum_db: levels, spectrum_hz: [low, high], bands_hz, frequency }) {
  const { pen, width, height } = prepare(canvas);
  const top = 10 * Math.ceil(Math.max(...levels) / 10);
  const bottom = Math.max(Math.min(10 * Math.floor(Math.min(...levels) / 10), top - 20), top - 100);
  const across = (offset) => LEFT + ((width - LEFT - 4) * (offset - low)) / (high - low);
  const upward = (level) => 8 + ((height - BOTTOM - 8) * (top - Math.max(level, bottom))) / (top - bottom);
  pen.fillStyle = "#66748a55";
  for (const [from, to] of bands_hz) pen.fillRect(across(from), 8, Math.max(across(to) - across(from), 2), height - BOTTOM - 8);
  for (const level of [top, bottom]) {
    line(pen, [[LEFT, upward(level)], [width, upward(level)]], GRID);
    label(pen, `${level} dB`, LEFT - 2, upward(level), "right");
  }
  const at = (bin) => low + ((high - low) * bin) / (levels.length - 1);
  line(pen, levels.map((level, bin) => [across(at(bin)), upward(level)]), INK);
  for (const [offset, align] of [[low, "left"], [high, "right"]]) label(pen, hertz(frequency + offset), across(offset), height - 8, align);
  return hertz(frequency + at(levels.indexOf(Math.max(...levels))));
}

export function drawLevels(canvas, { level_db: levels, clipped }) {
  const { pen, width, height } = prepare(canvas);
  const top = 10 * Math.ceil(Math.max(...levels) / 10), step = (width - LEFT - 6) / levels.length;
  label(pen, `${top} dB`, LEFT - 2, 8, "right");
  label(pen, `${top - LEVEL_RANGE_DB} dB`, LEFT - 2, height - BOTTOM, "right");
  levels.forEach((level, channel) => {
    const tall = Math.max(2, (height - BOTTOM - 8) * (1 + (level - top) / LEVEL_RANGE_DB)), x = LEFT + (channel + 0.5) * step;
    pen.fillStyle = clipped.includes(channel) ? BAD : "#66748a";
    pen.fillRect(x - Math.min(0.35 * step, 14), height - BOTTOM - tall, Math.min(0.7 * step, 28), tall);
    if (channel % Math.ceil(22 / step) === 0) label(pen, `${channel}`, x, height - 8, "center", DIM);
  });
}
