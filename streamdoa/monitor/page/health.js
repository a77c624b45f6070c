// How the node is doing: one line, which opens when frames are lost.

import { duration, element, setText } from "./format.js";

const LOSSES = {
  dropped: "The node cannot keep up, and drops frames.",
  rejected: "The node rejects frames.",
  missed: "Some frames never reach the node.",
};
let wasLosing = false;

const count = (value) => (value == null ? "–" : (+value.toFixed(value < 10 ? 1 : 0)).toLocaleString("en"));

function summary({ node, state }, losing) {
  if (losing.length) return losing.map((loss) => LOSSES[loss]).join(" ");
  if (state !== "live" || node.results_per_s == null) return "The node's counters";
  const lost = Object.keys(LOSSES).reduce((sum, loss) => sum + node[loss], 0);
  return `${count(node.results_per_s)} results a second. ${lost ? `Frames lost earlier: ${count(lost)}.` : "No frame was lost."}`;
}

export function showHealth(view) {
  const { node } = view, isRunning = ["live", "stale"].includes(view.state), losing = isRunning ? view.losing : [];
  const health = element("health"), isLosing = losing.length > 0;
  // Only a change opens or closes it, so that the user's own click holds.
  if (isLosing !== wasLosing) health.open = wasLosing = isLosing;
  health.classList.toggle("losing", isLosing);
  setText(health.querySelector("summary"), summary(view, losing));
  setText(element("rate"), isRunning ? count(node.results_per_s) : "–");
  setText(element("latency"), isRunning && node.latency_median_s != null ? `${duration(node.latency_median_s)}; 99 % in ${duration(node.latency_p99_s)}` : "–");
  setText(element("age"), view.age_s == null ? "–" : `${duration(view.age_s)} ago`);
  for (const loss of Object.keys(LOSSES)) {
    setText(element(loss), count(node[loss]));
    element(loss).classList.toggle("loss", losing.includes(loss));
  }
}
