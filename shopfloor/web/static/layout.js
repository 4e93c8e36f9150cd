// The facts about a layout that its drawing, its dialogs and the Vehicles view share.

import { NONE, percent } from "./format.js";
import { t } from "./i18n.js";
import { state } from "./state.js";

let indexed;

export const hasLayout = () => state.cell.drawing.maps.length > 0;

/** Return the nodes by name. Each has its position, its map, its edges, and what is at the node. */
export function nodes() {
  if (indexed) return indexed;
  indexed = new Map();
  const { maps } = state.cell.drawing;
  for (const map of maps) {
    for (const [name, x, y] of map.nodes) indexed.set(name, { name, x, y, map, lines: [], stations: [] });
    for (const [station, served] of map.stations) for (const name of served) indexed.get(name).stations.push(station);
    for (const name of map.parking) indexed.get(name).parking = true;
    for (const name of map.chargers) indexed.get(name).charger = true;
  }
  for (const map of maps) {
    for (const line of [...map.lines, ...map.exits]) {
      for (const name of line.slice(0, 2)) if (indexed.get(name).map === map) indexed.get(name).lines.push(line);
    }
  }
  return indexed;
}

/** Return each closed edge once, although the status lists both of its directions. */
export function closedLines() {
  const lineOf = ([from, to]) => nodes().get(from)?.lines.find(([a, b]) => (a === from && b === to) || (a === to && b === from));
  return [...new Map((state.status.floor.closed_edges ?? []).map(lineOf).filter(Boolean).map((line) => [JSON.stringify(line), line])).values()];
}

export const isClosed = ([from, to]) => closedLines().some(([a, b]) => a === from && b === to);
export const lineText = ([from, to, twoWay]) => `${from} ${twoWay ? "↔" : "→"} ${to}`;
export const shortName = (vehicle) => `V${vehicle.split(".").at(-1)}`;

export function batteryText({ battery, charging }) {
  const level = battery == null ? null : percent(battery / 100);
  return [level, charging && t("charging")].filter(Boolean).join(", ") || NONE;
}

/** Return the first nodes of a way, and the last. */
export const wayText = (way, most = 8) =>
  (way.length > most ? [...way.slice(0, most - 2), "…", way.at(-1)] : way).join(" › ") || NONE;
