// The figures of the recent past, as a row of tiles.

import { polled } from "./api.js";
import { h } from "./dom.js";
import { duration, number, percent } from "./format.js";
import { state } from "./state.js";

const EVERY_MS = 3000;

export const recent = (route, seconds) =>
  polled(`${route}?window=${seconds / state.cell.unit_s}`, EVERY_MS).data;

/** Return the tiles for the period of the last `seconds`. */
export function tiles(seconds) {
  const found = recent("/api/figures", seconds) ?? {};
  const hourly = found.throughput == null ? null : (found.throughput * 3600) / state.cell.unit_s;
  const tile = (name, value, note) =>
    h("div.tile", null, h("dt", null, name), h("dd", null, value, h("small", null, note)));
  return h("dl.tiles", null,
    tile("Throughput", number(hourly, hourly < 100 ? 1 : 0), "jobs/h"),
    tile("WIP", number(found.wip, 1), "jobs"),
    tile("Cycle time", duration(found.cycle_time)),
    tile("Utilization", percent(found.utilization)),
    tile("OEE", percent(found.oee)),
    tile("Period", duration(found.end && found.end - found.start)));
}
