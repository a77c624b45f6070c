// The map. Leaflet takes strings as HTML, so it is only ever handed elements.

import "./leaflet/leaflet.js";
import { INK } from "./canvas.js";
import { drawGrid, drawScale } from "./grid.js";

const MOST_NAMES = 40, MOST_BOLD_BEARINGS = 20, MARGIN_PX = [55, 45];
// `closest` is as far as the map zooms in by itself.
const EARTH = { crs: L.CRS.EPSG3857, minZoom: 2, maxZoom: 24, closest: 21 };
const ROOM = { crs: L.CRS.Simple, minZoom: -14, maxZoom: 12, closest: 8 };
// Each level below a file's first one takes four times as many of its tiles.
const SHRUNK_LEVELS = 2, MERCATOR_LIMIT_DEG = 85;

const element = (id) => document.getElementById(id);
const latLng = ([east, north]) => [north, east];
const path = (kind, points, style) => L[kind](points.map(latLng), { interactive: false, smoothFactor: 0.7, ...style });

function mark(at, className, text, colour) {
  const html = document.createElement("div");
  if (text) html.append(Object.assign(document.createElement("span"), { textContent: text }));
  html.style.setProperty("--colour", colour);
  const icon = L.divIcon({ html, className, iconSize: [14, 14] });
  return L.marker(latLng(at), { icon, interactive: false, keyboard: false, zIndexOffset: className === "node" ? 0 : 1000 });
}

function* shapesOf({ fixes, nodes, bearings }) {
  for (const { region, colour, ambiguous } of fixes) {
    yield path("polygon", region, { className: "region", stroke: false, color: colour, fillOpacity: ambiguous ? 0.15 : 0.35 });
  }
  const opacity = bearings.length > MOST_BOLD_BEARINGS ? 0.35 : 0.8;
  for (const { line, colour } of bearings) yield path("polyline", line, { className: "bearing", color: colour, weight: 1.3, opacity });
  for (const { at, trail, name } of nodes) {
    if (trail.length) yield path("polyline", [...trail, at], { className: "trail", color: INK, weight: 2 });
    yield mark(at, "node", nodes.length <= MOST_NAMES && name, INK);
  }
  for (const { at, id, ellipse, colour, ambiguous, reason } of fixes) {
    if (ellipse.length) yield path("polygon", ellipse, { className: "ellipse", color: colour, weight: 2, fill: false, dashArray: ambiguous ? "5 6" : null });
    yield mark(at, ambiguous ? "fix ambiguous" : "fix", ambiguous ? `${id}? ${reason ?? ""}` : `${id}`, colour);
  }
}

export class HuntMap {
  #map; #shapes; #tiles; #hunt; #space; #onEarth; #hasTiles;
  #isFollowing = true; #isFitting = false;

  constructor(onEarth, tiles) {
    this.#onEarth = onEarth;
    this.#hasTiles = tiles != null;
    this.#space = onEarth ? EARTH : ROOM;
    // Without animation, the grid's canvas stays in step with the shapes.
    this.#map = L.map("map", { ...this.#space, zoomSnap: 0.25, zoomAnimation: false, fadeAnimation: false, attributionControl: false });
    this.#shapes = L.layerGroup().addTo(this.#map);
    if (tiles && onEarth) {
      const [low, high] = tiles.zooms;
      const zooms = { minZoom: low - SHRUNK_LEVELS, minNativeZoom: low, maxNativeZoom: high, maxZoom: EARTH.maxZoom };
      this.#tiles = L.tileLayer(tiles.address, zooms).addTo(this.#map);
    }
    element("credit").textContent = this.#tiles ? tiles.credit : "";
    this.#map.on("movestart", () => this.#isFitting || this.#setFollowing(false));
    this.#map.on("move resize", () => {
      drawGrid(element("grid"), this.#map, onEarth);
      drawScale(element("scale"), this.#map);
    });
    this.#setFollowing(true);
  }

  show(hunt) {
    this.#map.invalidateSize();
    if (hunt.heard_at_s !== this.#hunt?.heard_at_s) {
      const isFirst = !this.#hunt;
      this.#hunt = hunt;
      if (this.#isFollowing && hunt.bounds && (isFirst || !this.#suits(hunt.bounds))) this.#fit(hunt.bounds);
      this.#shapes.clearLayers();
      for (const shape of shapesOf(hunt)) this.#shapes.addLayer(shape);
    }
  }

  follow() {
    this.#setFollowing(true);
    if (this.#hunt.bounds) this.#fit(this.#hunt.bounds);
  }

  goTo(id) {
    const fix = this.#hunt.fixes.find((each) => each.id === id);
    this.#setFollowing(false);
    this.#fit([fix.at, ...fix.ellipse, ...fix.region]);
  }

  remove() {
    this.#map.remove();
  }

  // Why the map is not as the user would expect it.
  get note() {
    if (!this.#onEarth) return this.#hasTiles ? "Tiles are not shown, because these places are in metres." : "";
    if (this.#hunt.bounds?.some(([, lat]) => Math.abs(lat) > MERCATOR_LIMIT_DEG)) return "The map cannot show places beyond 85° of latitude. The tables are right.";
    if (!this.#tiles || this.#tiles.isLoading() || element("map").querySelector(".leaflet-tile-loaded")) return "";
    return this.#map.getZoom() < this.#tiles.options.minZoom ? "Zoom in to see the tiles." : "No tiles could be loaded for this view.";
  }

  #setFollowing(value) {
    this.#isFollowing = value;
    element("follow").hidden = value;
  }

  // A view that moved with each report would be hard to read.
  #suits(points) {
    const bounds = L.latLngBounds(points.map(latLng));
    const best = Math.min(this.#map.getBoundsZoom(bounds), this.#space.closest);
    return this.#map.getBounds().pad(-0.03).contains(bounds) && best - this.#map.getZoom() < 1.5;
  }

  #fit(points) {
    this.#isFitting = true;
    this.#map.fitBounds(points.map(latLng), { padding: MARGIN_PX, maxZoom: this.#space.closest, animate: false });
    this.#isFitting = false;
  }
}
