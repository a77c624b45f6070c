// What the charts share: a sharp canvas, axes, and the colour scale.

export const INK = "#e6ebf2", DIM = "#9aa7b8", GRID = "#2a323e", DOUBT = "#ff7043";

// Viridis, without its darkest end, which would vanish on this background.
const STOPS = [[70, 80, 160], [44, 114, 142], [33, 145, 140], [40, 174, 128], [94, 201, 98], [173, 220, 48], [253, 231, 37]];

export function colour(share) {
  const place = Math.min(Math.max(share, 0), 1) * (STOPS.length - 1);
  const low = Math.min(Math.floor(place), STOPS.length - 2);
  const mixed = STOPS[low].map((value, i) => Math.round(value + (place - low) * (STOPS[low + 1][i] - value)));
  return `rgb(${mixed})`;
}

// Whole multiples of 5 dB around the powers in view, so that the scale seldom jumps.
export function powerScale(view) {
  const powers = view.rows.flatMap((row) => row.cells.map((cell) => cell[1])).sort((a, b) => a - b);
  const at = (share) => powers[Math.floor(share * (powers.length - 1))] ?? 0;
  const high = 5 * Math.ceil(at(0.99) / 5);
  const low = Math.min(5 * Math.floor(at(0.02) / 5), high - 10);
  return { low, high, colourOf: (decibels) => colour((decibels - low) / (high - low)) };
}

export function prepare(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = Math.round(width * devicePixelRatio);
  canvas.height = Math.round(height * devicePixelRatio);
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "12px system-ui, sans-serif";
  pen.textBaseline = "middle";
  return { pen, width, height };
}

export function label(pen, text, x, y, align = "center", fill = DIM) {
  pen.fillStyle = fill;
  pen.textAlign = align;
  pen.fillText(text, x, y);
}

export function upright(pen, text, x, y) {
  pen.save();
  pen.translate(x, y);
  pen.rotate(-Math.PI / 2);
  label(pen, text, 0, 0);
  pen.restore();
}

export function line(pen, points, stroke = GRID, width = 1) {
  pen.beginPath();
  points.forEach((point) => pen.lineTo(...point));
  pen.strokeStyle = stroke;
  pen.lineWidth = width;
  pen.stroke();
}

export function ticks(low, high, most) {
  const step = [0.1, 0.5, 1, 2, 5, 10, 15, 30, 45, 60, 90, 300, 600].find((size) => (high - low) / size <= most) ?? high - low;
  const first = Math.ceil(low / step - 1e-9);
  return Array.from({ length: Math.floor(high / step + 1e-9) - first + 1 }, (_, i) => +((first + i) * step).toFixed(1));
}

export const wrapped = (degrees) => degrees - 360 * Math.ceil((degrees - 180) / 360);
