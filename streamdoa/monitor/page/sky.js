// Azimuth and elevation. A dome is drawn from above, with its pole in the middle and 0° up.
// Any other range is a chart as seen from the array, so azimuth grows to the left.

import { DOUBT, GRID, INK, label, line, prepare, ticks, wrapped } from "./canvas.js";

const MARGIN = 32, TRAIL_S = 5;
const radians = (degrees) => (degrees * Math.PI) / 180;

function dome(pen, width, height, [low, high]) {
  const pole = high > 0 ? 90 : -90, reach = Math.max(Math.abs(pole - low), Math.abs(pole - high));
  const radius = Math.max(10, Math.min(width, height) / 2 - MARGIN);
  const length = (elevation) => (radius * Math.abs(pole - elevation)) / reach;
  const ray = (azimuth, far) => [width / 2 - far * Math.sin(radians(azimuth)), height / 2 - far * Math.cos(radians(azimuth))];
  for (const elevation of ticks(low, high, 3).filter((each) => each !== pole)) {
    line(pen, Array.from({ length: 121 }, (_, i) => ray(3 * i, length(elevation))), GRID);
    label(pen, `${elevation}°`, ...ray(165, length(elevation) - 9));
  }
  for (let azimuth = -150; azimuth <= 180; azimuth += 30) {
    line(pen, [ray(0, 0), ray(azimuth, radius)], GRID);
    label(pen, `${azimuth}°`, ...ray(azimuth, radius + 19));
  }
  return (azimuth, elevation) => ray(azimuth, length(elevation));
}

function chart(pen, width, height, [low, high], [right, left]) {
  const across = (azimuth) => width - 20 - ((width - MARGIN - 30) * (azimuth - right)) / (left - right);
  const upward = (elevation) => 14 + ((height - MARGIN - 14) * (high - elevation)) / (high - low);
  for (const elevation of ticks(low, high, 6)) {
    line(pen, [[across(left), upward(elevation)], [across(right), upward(elevation)]], GRID);
    label(pen, `${elevation}°`, across(left) - 6, upward(elevation), "right");
  }
  for (const azimuth of ticks(right, left, 6)) {
    line(pen, [[across(azimuth), upward(low)], [across(azimuth), upward(high)]], GRID);
    label(pen, `${wrapped(azimuth)}°`, across(azimuth), upward(low) + 16);
  }
  const middle = (left + right) / 2;
  return (azimuth, elevation) => [across(middle + wrapped(azimuth - middle)), upward(elevation)];
}

export function drawSky(canvas, view, scale) {
  const [low, high] = view.elevation_deg;
  const isDome = view.sector_deg[1] - view.sector_deg[0] > 359 && (low >= 0 || high <= 0);
  canvas.classList.toggle("half", !isDome);
  const { pen, width, height } = prepare(canvas);
  const at = (isDome ? dome : chart)(pen, width, height, view.elevation_deg, view.sector_deg);
  for (const [second, azimuth, elevation, power, doubtful] of view.trail) {
    pen.globalAlpha = Math.max(0, 1 - (view.now_s - second) / TRAIL_S);
    pen.fillStyle = doubtful ? DOUBT : scale.colourOf(power);
    pen.beginPath();
    pen.arc(...at(azimuth, elevation), 2.5, 0, 2 * Math.PI);
    pen.fill();
  }
  pen.globalAlpha = 1;
  for (const track of view.tracks) {
    const [x, y] = at(track.doa_deg, track.elevation_deg ?? 0);
    pen.beginPath();
    pen.arc(x, y, 9, 0, 2 * Math.PI);
    pen.strokeStyle = track.doubtful ? DOUBT : scale.colourOf(track.power_db);
    pen.lineWidth = 2;
    pen.stroke();
    label(pen, `${track.id}`, x + 12, y - 12, "left", INK);
  }
}
