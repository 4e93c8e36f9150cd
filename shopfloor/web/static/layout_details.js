// The dialogs of a layout's nodes, edges and stations. They offer the actions on the layout.

import { actionButton } from "./acts.js";
import { show, showDevice } from "./details.js";
import { h } from "./dom.js";
import { NONE, decimal, duration, number } from "./format.js";
import { t } from "./i18n.js";
import { isClosed, lineText, nodes } from "./layout.js";
import { state } from "./state.js";
import { button, facts, tag } from "./widgets.js";

export const showNode = (name) => show(() => nodeDetails(nodes().get(name)));
export const showEdge = (line) => show(() => edgeDetails(line));
export const showStation = (name) => show(() => stationDetails(name));

const buttons = (items, label, open) =>
  items.length ? h("div.buttons.left", null, items.map((item) => button(label(item), () => open(item)))) : NONE;
const named = (names, open) => buttons(names, (name) => name, open);

/** Return the time that vehicles have waited at a node. */
function waitedAt(name) {
  const waited = state.status.floor.waited ?? {};
  return Object.hasOwn(waited, name) ? duration(waited[name]) : NONE;
}

function nodeDetails({ name, x, y, map, lines, stations, parking, charger }) {
  const holders = state.status.floor.vehicles.filter(({ at, reserved }) => at === name || reserved.includes(name));
  const uses = [parking && t("parking"), charger && t("charger")].filter(Boolean).join(", ");
  const edgeLabel = (line) => lineText(line) + (isClosed(line) ? ` (${t("closed##edge")})` : "");
  return {
    title: t("Node {node}", { node: name }),
    buttons: [
      actionButton(t("Send a vehicle here…"), "send", { to: name }),
      actionButton(t("Locate a vehicle here…"), "locate", { at: name }),
    ],
    body: facts(
      [t("Position"), `x ${decimal(x)} m; y ${decimal(y)} m`],
      state.cell.drawing.maps.length > 1 && [t("Map"), map.name],
      uses && [t("Use##of a node"), uses],
      stations.length > 0 && [t("Station"), named(stations, showStation)],
      [t("Held by"), named(holders.map((vehicle) => vehicle.name), showDevice)],
      [t("Time waited"), waitedAt(name)],
      [t("Edges"), buttons(lines, edgeLabel, showEdge)]),
  };
}

export const openButton = ([from, to], off = false) => actionButton(t("Open the edge…"), "open-edge", { from, to }, { off });

function edgeDetails(line) {
  const [from, to, twoWay] = line;
  const closed = isClosed(line);
  return {
    title: t("Edge {edge}", { edge: lineText(line) }),
    buttons: [actionButton(t("Close the edge…"), "close-edge", { from, to }, { off: closed }), openButton(line, !closed)],
    body: facts(
      [t("State"), closed ? tag("out", t("closed##edge")) : t("open")],
      [t("Direction"), twoWay ? t("two-way") : t("one-way")],
      [t("Nodes"), named([from, to], showNode)]),
  };
}

function stationDetails(name) {
  const { queue, machines } = state.status.floor.stations[name];
  const working = machines.map((machine) => state.floor.resources.get(machine.name)).filter(Boolean);
  const served = [...nodes().values()].filter((node) => node.stations.includes(name));
  return {
    title: name,
    body: facts(
      [t("Queue"), number(queue)],
      [t("Machines"), buttons(working, (machine) => [machine.name, ": ", tag(machine.look, machine.word)], (machine) => showDevice(machine.name))],
      [t("Nodes"), named(served.map((node) => node.name), showNode)]),
  };
}
