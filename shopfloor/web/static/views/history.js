// The view of the recent past: the figures, the Gantt chart and the downloads.

import { downloadPanel } from "../download.js";
import { h } from "../dom.js";
import { recent, tiles } from "../figures.js";
import { percent } from "../format.js";
import { gantt } from "../gantt.js";
import { button, empty, meter, panel, plainRows, table } from "../widgets.js";
import { state } from "../state.js";

export const name = "history";
export const title = "History";

const WINDOWS = { "15 min": 900, "1 h": 3600, "8 h": 28_800, "24 h": 86_400 };
const SHARES = {
  utilization: "Utilization", availability: "Availability", performance: "Performance",
  quality: "Quality", oee: "OEE",
};
let seconds = WINDOWS["1 h"];

const COLUMNS = [
  ["Station", ([station]) => station],
  ...Object.entries(SHARES).map(([key, heading]) =>
    [heading, ([, shares]) => [meter(shares[key]), percent(shares[key])], "progress"]),
];

export function view() {
  const choice = ([label, length]) =>
    button(label, () => (seconds = length), { "aria-pressed": length === seconds });
  const chart = recent("/console/gantt", seconds);
  const stations = state.cell.plant && Object.entries(recent("/api/figures", seconds)?.by_station ?? {});
  return [
    stations && tiles(seconds),
    panel("Machines and vehicles", h("div.buttons", null, Object.entries(WINDOWS).map(choice)),
      chart ? gantt(chart) : empty("Reading the journal…")),
    stations && panel("By station", null, table("stations", COLUMNS, plainRows(stations), "")),
    downloadPanel(seconds),
  ];
}
