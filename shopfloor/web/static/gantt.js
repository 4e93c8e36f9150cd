// A Gantt chart of what each machine and vehicle did.

import { h } from "./dom.js";
import { opName } from "./floor.js";
import { duration } from "./format.js";
import { t } from "./i18n.js";
import { state } from "./state.js";

const ROW = 34;
const LETTER = 8; // about the width of a letter
const TICKS_S = [1, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 14400, 43200, 86400, 172800, 345600];
const KINDS = {
  process: "work", carry: "work", setup: "aside", empty: "aside", move: "aside", drive: "aside",
  blocked: "blocked", delay: "delay", wait: "blocked", charge: "charge", "start-charging": "charge", "stop-charging": "charge",
};
const LEGEND = { work: t("working, or carrying a job"), aside: t("setting up, or driving empty"), stopped: `▲ ${t("stopped")}` };
const RARE = { blocked: t("blocked"), charge: t("charging"), delay: t("in a delay"), maintenance: t("maintenance"), closed: t("closed") };

const charts = new WeakMap();

/** Return the chart for an answer of /console/gantt. Each answer is drawn only once for each width. */
export function gantt(data) {
  const space = document.documentElement.clientWidth - 60;
  if (charts.get(data)?.space !== space) charts.set(data, { space, drawn: chart(data, space) });
  return charts.get(data).drawn;
}

function chart({ start, end, bars, running, delayed, stopped, maintenance, closed, limit, shortened }, space) {
  const rows = lanes([...bars, ...delayed], stopped);
  const left = LETTER * (Math.max(0, ...[...rows.keys()].map((name) => name.length)) + 2);
  const width = Math.max(left + 180, space);
  const from = bars.length < limit ? start : Math.max(start, bars.at(-1)[4]);
  const x = (time) => left + ((Math.max(time, from) - from) / (end - from || 1)) * (width - left - 24);
  const looks = new Set();
  const add = (resource, look, what, job, began, ended) => {
    if (ended < from || !rows.has(resource)) return;
    const size = Math.max(1, x(Math.min(ended, end)) - x(began) - 1);
    const margin = { closed: 0, blocked: 11 }[look] ?? 4;
    looks.add(look);
    rows.get(resource).push(h("g", { class: look },
      h("title", null, `${what}${parseInt(job) > 0 ? `, ${t("job {job}", { job })}` : ""}: ${duration(ended - began)}`),
      h("rect", { x: x(began), y: margin, width: size, height: ROW - 2 * margin }),
      job && size > 8 * String(job).length + 4 && h("text.middle", { x: x(began) + size / 2, y: ROW / 2 }, job)));
  };
  for (const name of rows.keys()) {
    for (const span of closed[groupOf(name)] ?? []) add(name, "closed", RARE.closed, RARE.closed, ...span);
  }
  for (const [name, kind, job, began, ended] of [...bars, ...delayed]) {
    add(kind === "delay" ? t("after {station}", { station: name }) : name, KINDS[kind] ?? "work", opName(kind), kind === "wait" ? null : job, began, ended);
  }
  for (const [name, op, began] of running) {
    const unit = state.floor.resources.get(name).unit;
    const standing = ["blocked", "charge"].includes(KINDS[op]);
    add(name, unit?.loaded && !standing ? "work" : (KINDS[op] ?? "work"), opName(op), standing ? null : unit?.jobs.join(", ") || unit?.job, began, end);
  }
  for (const [name, spans] of Object.entries(stopped)) {
    for (const span of spans) add(name, "stopped", t("stopped"), "▲", ...span);
  }
  for (const [name, spans] of Object.entries(maintenance)) {
    for (const span of spans) add(name, "maintenance", RARE.maintenance, RARE.maintenance, ...span);
  }
  const legend = [...Object.entries(LEGEND), ...Object.entries(RARE).filter(([look]) => looks.has(look))];
  const height = rows.size * ROW;
  const row = ([name, drawn], index) =>
    h("g", { transform: `translate(0 ${index * ROW})` }, h("text.label", { y: ROW / 2 }, name), drawn);
  return h("figure.gantt", null,
    h("svg", { viewBox: `0 0 ${width} ${height + 26}`, role: "img", "aria-label": t("Gantt chart") },
      ticks(from, end, x, height), [...rows].map(row)),
    h("figcaption", null, legend.map(([look, text]) => h("span", { class: look }, text)),
      from > start ? t("Only the latest {count} bars are drawn.", { count: limit }) : shortened && t("Only the latest trips are drawn.")));
}

const groupOf = (resource) => resource.slice(0, Math.max(0, resource.lastIndexOf(".")));

/** Return an empty row for each resource. A station's delays have a row below its machines. */
function lanes(bars, stopped) {
  const delayed = new Set(bars.filter(([, kind]) => kind === "delay").map(([station]) => station));
  const rows = new Map();
  for (const { name, unit } of state.floor.resources.values()) {
    if (unit || !state.cell.plant || name in stopped) rows.set(name, []);
    const after = t("after {station}", { station: groupOf(name) });
    rows.delete(after);
    if (delayed.has(groupOf(name))) rows.set(after, []);
  }
  return rows;
}

function ticks(from, end, x, height) {
  const steps = TICKS_S.map((seconds) => seconds / state.cell.unit_s);
  const step = steps.find((length) => (end - from) / length <= Math.min(10, (x(end) - x(from)) / 60)) ?? steps.at(-1);
  return Array.from({ length: Math.floor((end - from) / step) + 1 }, (_, n) =>
    h("g.tick", { transform: `translate(${x(end - n * step)} 0)` },
      h("line", { y2: height + 4 }),
      h("text.middle", { y: height + 16 }, n ? `−${duration(n * step)}` : t("now"))));
}
