// The plain grid behind the map, and its scale.

import { wrapped } from "./angles.js";
import { GRID, label, line, prepare } from "./canvas.js";
import { lengths } from "./format.js";

const LONGEST_BAR_PX = 120;

function roundedDown(value) {
  const decade = 10 ** Math.floor(Math.log10(value));
  return decade * ([5, 2].find((step) => step * decade <= value) ?? 1);
}

function marks(low, high, share) {
  const step = roundedDown((high - low) * share), first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => (first + i) * step);
}

export function drawGrid(canvas, map, onEarth) {
  const { pen, width, height } = prepare(canvas), view = map.getBounds();
  const widestCell = Math.min(190, 0.45 * width);
  const name = (value) => `${+value.toFixed(7)}${onEarth ? "°" : " m"}`;
  for (const east of marks(view.getWest(), view.getEast(), widestCell / width)) {
    const { x } = map.latLngToContainerPoint([0, east]);
    line(pen, [[x, 0], [x, height]], GRID);
    if (x > 45 && x < width - 60) label(pen, name(onEarth ? wrapped(east) : east), x + 4, 10, "left");
  }
  for (const north of marks(view.getSouth(), view.getNorth(), widestCell / height)) {
    const { y } = map.latLngToContainerPoint([north, view.getWest()]);
    line(pen, [[0, y], [width, y]], GRID);
    if (y > 40 && y < height - 20) label(pen, name(north), width - 4, y - 8, "right");
  }
}

// Leaflet's own scale stops at a metre, which is too coarse for a room.
export function drawScale(bar, map) {
  const centre = map.getSize().divideBy(2);
  const longest = map.distance(...[0, LONGEST_BAR_PX].map((x) => map.containerPointToLatLng(centre.add([x, 0]))));
  const metres = roundedDown(longest);
  bar.textContent = lengths(metres);
  bar.style.width = `${(LONGEST_BAR_PX * metres) / longest}px`;
}
