// What a locator says: the map, and the tables of fixes and nodes beside it.

import { wrapped } from "./angles.js";
import { duration, element, lengths, setText } from "./format.js";
import { HuntMap } from "./map.js";

const REASONS = new Map([
  ["ghost", "It may be a ghost, where bearings happen to cross."],
  ["mirror", "It may be a mirror image, because a line array cannot tell its two sides apart."],
  ["unbounded", "Its distance is unknown, because the bearings are nearly parallel or it moves."],
]);
const MOST_NAMES = 6;
const age = ({ age_s }) => (age_s < 2 ? "now" : duration(age_s));
let map = null, madeFor = null;

function place({ at: [east, north] }, onEarth) {
  return onEarth ? `${north.toFixed(5)}, ${wrapped(east).toFixed(5)}` : `${east.toFixed(2)}, ${north.toFixed(2)}`;
}

// Rows are kept, so that an update undoes neither a click nor a selection.
function fill(table, template, entries, textsOf) {
  while (table.tBodies.length > entries.length) table.tBodies[entries.length].remove();
  return entries.map((entry, index) => {
    const rows = table.tBodies[index] ?? table.appendChild(template.content.firstElementChild.cloneNode(true));
    for (const [name, text] of Object.entries(textsOf(entry))) setText(rows.querySelector(`.${name}`), text);
    return rows;
  });
}

function showTables({ fixes, nodes, on_earth: onEarth }) {
  fill(element("fixes"), element("fix-rows"), fixes, (fix) => ({
    id: `${fix.id}${fix.ambiguous ? "?" : ""}`,
    place: place(fix, onEarth),
    size: fix.ellipse.length ? `±${lengths(fix.major_m, fix.minor_m)}` : "no bound",
    age: age(fix),
    reason: fix.ambiguous ? `Ambiguous. ${REASONS.get(fix.reason) ?? fix.reason ?? ""}` : "",
    heard: `Heard ${fix.channel && `on ${fix.channel} `}by ${fix.nodes.length > MOST_NAMES ? `${fix.nodes.length} nodes` : fix.nodes.join(", ")}`,
  })).forEach((rows, index) => rows.style.setProperty("--colour", fixes[index].colour));
  fill(element("nodes"), element("node-row"), nodes, (node) => ({ name: node.name, place: place(node, onEarth), age: age(node) }));
  for (const [name, entries] of Object.entries({ fixes, nodes })) {
    element(name).hidden = entries.length === 0;
    element(`no-${name}`).hidden = entries.length > 0;
    element(name).querySelector("th.place").textContent = onEarth ? "Latitude, longitude" : "East, north (m)";
  }
}

export function showHunt({ map: hunt, tiles }) {
  element("hunt").hidden = !hunt;
  if (!hunt) return;
  showTables(hunt);
  // An empty report does not tell degrees from metres.
  const kind = hunt.bounds ? JSON.stringify([hunt.on_earth, tiles]) : madeFor;
  if (kind !== madeFor) {
    map?.remove();
    [map, madeFor] = [new HuntMap(hunt.on_earth, tiles), kind];
  }
  map?.show(hunt);
  element("map-note").textContent = map ? map.note : "The map appears with the first bearing.";
}

element("follow").addEventListener("click", () => map.follow());
element("fixes").addEventListener("click", ({ target }) => {
  if (!target.matches("button")) return;
  map.goTo(parseInt(target.textContent, 10));
  element("map-frame").scrollIntoView({ block: "nearest" });
});
