// The view that lists the vehicles on a layout, the closed edges, and where vehicles have waited.

import { showDevice, showJob, waitsFor } from "../details.js";
import { h } from "../dom.js";
import { NONE, duration } from "../format.js";
import { t, translated } from "../i18n.js";
import { batteryText, closedLines, hasLayout, lineText, nodes, wayText } from "../layout.js";
import { openButton, showNode } from "../layout_details.js";
import { state } from "../state.js";
import { button, panel, plainRows, table, tag } from "../widgets.js";

export const name = "vehicles";
export const title = t("Vehicles");
export const place = 55;
export const offered = hasLayout;

const WORST_NODES = 10;

const VEHICLES = [
  [t("Vehicle"), (vehicle) => button(vehicle.name, () => showDevice(vehicle.name)), "one"],
  [t("State"), ({ look, word, warned }) => [tag(look, word), warned && [" ", tag("warning", translated("vehicle warning"))]], "wraps"],
  [t("Load##of a vehicle"), ({ unit: { jobs: [job] } }) => (job ? button(t("Job {job}", { job }), () => showJob(job)) : NONE), "one"],
  [t("Battery"), ({ unit }) => batteryText(unit), "number"],
  [t("Location, and released nodes"), ({ unit }) => (unit.at == null ? t("off the layout") : wayText([unit.at, ...unit.reserved]) + (unit.assumed ? ` (${t("assumed")})` : "")), "wraps"],
  [t("Planned route"), ({ unit }) => wayText(unit.route, 4), "wraps"],
  [t("Waits for"), ({ unit }) => waitsFor(unit), "wraps"],
];
const CLOSED = [[t("Edge"), lineText, "wraps"], [t("Action"), (line) => openButton(line), "two"]];
const WAITS = [[t("Node"), ([node]) => node, "wraps"], [t("Time waited"), ([, time]) => duration(time), "short"]];

function lookUp(event) {
  event.preventDefault();
  const input = event.target.elements.node;
  input.setCustomValidity(nodes().has(input.value) ? "" : t("The layout has no node of this name."));
  if (input.reportValidity()) showNode(input.value);
}

let form;

function nodeForm() {
  const oninput = ({ target }) => target.setCustomValidity("");
  return (form ??= h("form.buttons", { onsubmit: lookUp },
    h("label.inline", null, t("Node"), h("input", { name: "node", list: "nodes", required: true, autocomplete: "off", oninput })),
    h("datalist", { id: "nodes" }, [...nodes().keys()].map((value) => h("option", { value }))),
    h("button", null, t("Show the node"))));
}

export function view() {
  const { vehicles, waited } = state.status.floor;
  const worst = Object.entries(waited).sort(([, a], [, b]) => b - a).slice(0, WORST_NODES);
  return [
    panel(t("Vehicles"), nodeForm(), table("vehicles", VEHICLES, plainRows(vehicles.map((unit) => state.floor.resources.get(unit.name))))),
    panel(t("Closed edges"), null, table("closed-edges", CLOSED, plainRows(closedLines()), t("No edge is closed."))),
    panel(t("Where vehicles waited longest"), null, table("waits", WAITS, plainRows(worst), t("No vehicle has waited."))),
  ];
}
