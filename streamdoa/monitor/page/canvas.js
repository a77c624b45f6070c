// What the charts share: a sharp canvas, lines, labels and ticks.

export const INK = "#e6ebf2", DIM = "#9aa7b8", GRID = "#2a323e", DARK = "#0e1116", BAD = "#ff7043";
// Colours tell sources apart, so doubt is shown by dashes.
export const DOUBT_DASHES = [6, 6];

export function prepare(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = Math.round(width * devicePixelRatio);
  canvas.height = Math.round(height * devicePixelRatio);
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "12px system-ui, sans-serif";
  pen.textBaseline = "middle";
  pen.lineJoin = "round";
  return { pen, width, height };
}

export function label(pen, text, x, y, align = "center", fill = DIM) {
  pen.fillStyle = fill;
  pen.textAlign = align;
  pen.fillText(text, x, y);
}

export function line(pen, points, stroke = GRID, width = 1, dashes = []) {
  pen.beginPath();
  points.forEach((point) => pen.lineTo(...point));
  pen.strokeStyle = stroke;
  pen.lineWidth = width;
  pen.setLineDash(dashes);
  pen.stroke();
  pen.setLineDash([]);
}

export function dot(pen, [x, y], radius, fill) {
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
  pen.fillStyle = fill;
  pen.fill();
}

// A source's id on its colour, as on its card.
export function badge(pen, place, { id, colour }, radius = 11) {
  dot(pen, place, radius + 1.5, DARK);
  dot(pen, place, radius, colour);
  pen.save();
  pen.font = `bold ${id < 100 ? radius + 2 : radius - 1}px system-ui, sans-serif`;
  label(pen, `${id}`, place[0], place[1] + 1, "center", DARK);
  pen.restore();
}

const ANGLE_STEPS = [1, 2, 5, 10, 15, 30, 45, 90, 180];
export const DECIMAL_STEPS = [-2, -1, 0, 1, 2, 3, 4, 5, 6].flatMap((power) => [1, 2, 5].map((step) => step * 10 ** power));

export function ticks(low, high, most, steps = ANGLE_STEPS) {
  const step = steps.find((size) => (high - low) / size <= most) ?? high - low;
  const first = Math.ceil(low / step - 1e-9);
  return Array.from({ length: Math.floor(high / step + 1e-9) - first + 1 }, (_, i) => +((first + i) * step).toFixed(2));
}
