// The view of the shifts: their list, the losses that lack a reason, and the report of one shift.

import { actionName, recordedText } from "../acts.js";
import { polled } from "../api.js";
import { downloadPanel } from "../download.js";
import { h } from "../dom.js";
import { MACHINE_STATES, tile } from "../figures.js";
import { duration, NONE, number, percent, plantDate } from "../format.js";
import { t, translated } from "../i18n.js";
import { lossesPanel, rankingPanels } from "../losses.js";
import { andMore, awaited, button, caution, empty, panel, plainRows, table, tag } from "../widgets.js";
import { addressOf, state } from "../state.js";

export const name = "shifts";
export const title = t("Shifts");
export const place = 78;

const EVERY_MS = 5000;
const WEEK_S = 604_800;
const PAGE = 21;
const MOST = 1000;
const WORST_NODES = 10;
let limit = PAGE;

const nameOf = (shift) => (shift.name === "day" ? t("Whole day") : (shift.name ?? t("Between shifts")));
const progress = (shift) => (shift.running ? t("Running") : shift.complete ? t("Complete") : t("Recorded in part"));

const SHIFTS = [
  [t("Shift"), (shift) => h("a", { href: addressOf(name, shift.id) }, nameOf(shift))],
  [t("Start"), (shift) => plantDate(shift.start_date), "wraps"], [t("End"), (shift) => plantDate(shift.end_date), "wraps"],
  [t("State"), progress],
  [t("Good pieces"), (shift) => number(shift.made), "number"], [t("Scrap##noun"), (shift) => number(shift.scrapped), "number"],
];

export const view = (shift) => (shift ? report(shift) : overview());

function overview() {
  const shifts = polled(`/api/shifts?limit=${limit}`, EVERY_MS);
  const open = polled(`/api/reasons?missing=true&limit=20&window=${WEEK_S / state.cell.unit_s}`, EVERY_MS).data;
  const earlier = shifts.data?.length === limit && limit < MOST
    && button(t("Show earlier shifts"), () => (limit = Math.min(MOST, 2 * limit)));
  return [
    open && lossesPanel(t("Without a reason"), open, t("All scrap, rework and downtime of the last 7 days has a reason.")),
    panel(t("Shifts"), earlier, shifts.data ? table("shifts", SHIFTS, shifts.data.map((item) => ({ key: item.id, item })), "") : awaited(shifts.error)),
  ];
}

function report(shift) {
  const answer = polled(`/api/shifts/report?shift=${encodeURIComponent(shift)}`, EVERY_MS);
  const back = h("a", { href: addressOf(name) }, t("All shifts"));
  const found = answer.data;
  if (!found) return panel(t("Shift report"), back, awaited(answer.error));
  return [
    panel(t("Shift report: {name}", { name: nameOf(found) }), back,
      empty(t("From {start} to {end}", { start: plantDate(found.start_date), end: plantDate(found.end_date) })),
      found.running && caution(t("Not complete"), t("This shift is still running. The figures are those up to now.")),
      !found.running && !found.complete && caution(t("Not complete"), t("The journal does not have the beginning of this shift.")),
      found.figures?.warnings.map((text) => caution(t("Check"), translated(text)))),
    found.figures && [tiles(found), machines(found.figures)],
    found.waits && panel(t("Where vehicles waited longest"), null,
      table("shift-waits", WAITS, plainRows(found.waits.slice(0, WORST_NODES)), t("No vehicle has waited."))),
    rankingPanels(found.reasons),
    found.losses.length > 0 && lossesPanel(t("Scrap, rework and stops"), found),
    found.figures && panel(t("Orders"), null,
      table("shift-orders", ORDERS, plainRows(found.orders), t("There was no order in this period.")),
      andMore(found.order_counts.total - found.orders.length)),
    panel(t("Alarms"), null,
      table("shift-alarms", ALARMS, plainRows(found.alarms), t("There was no alarm in this period.")),
      andMore(sum(found.alarm_counts.map((kind) => kind.alarms)) - found.alarms.length)),
    people(found),
    downloadPanel({ shift: found.id }),
  ];
}

const sum = (counts) => counts.reduce((total, count) => total + count, 0);

function tiles({ figures, reworked, order_counts }) {
  return h("dl.tiles", null,
    tile(t("Good pieces"), number(figures.made)), tile(t("Scrap##noun"), number(figures.scrapped)),
    tile(t("Rework##noun"), number(reworked)), tile(t("OEE"), percent(figures.oee)),
    tile(t("Orders finished"), number(order_counts.done)), tile(t("Finished late"), number(order_counts.late)),
    tile(t("Open and overdue"), number(order_counts.overdue)));
}

function machines({ start, end, by_machine, oee_by_machine }) {
  const times = Object.entries(MACHINE_STATES).map(([key, heading]) =>
    [heading, (machine) => duration(by_machine[machine][key] * (end - start), end - start), "number"]);
  const columns = [[t("Machine"), (machine) => machine], ...times, [t("OEE"), (machine) => percent(oee_by_machine[machine].oee), "number"]];
  return panel(t("By machine"), null, table("shift-machines", columns, plainRows(Object.keys(by_machine)), ""));
}

const WAITS = [
  [t("Node"), (waits) => waits.node, "wraps"], [t("Waits"), (waits) => number(waits.count), "number"],
  [t("Time waited"), (waits) => duration(waits.total), "number"], [t("Longest wait"), (waits) => duration(waits.longest), "number"],
];
const ORDERS = [
  [t("Order"), (order) => order.id], [t("Part"), (order) => order.part], [t("State"), (order) => translated(order.state)],
  [t("Quantity"), (order) => number(order.quantity), "number"],
  [t("Late by"), (order) => (order.late_by > 0 ? tag("warning", duration(order.late_by)) : NONE), "number"],
];
const ALARMS = [
  [t("When"), (alarm) => plantDate(alarm.raised_date), "short"], [t("Alarm"), (alarm) => translated(alarm.title), "wraps"],
  [t("Active for"), (alarm) => duration(alarm.active), "number"], [t("Acknowledged by"), (alarm) => alarm.acknowledged_by ?? NONE, "two"],
];
const PEOPLE = [
  [t("Who"), (person) => person.who, "two"],
  [t("Actions"), (person) => Object.entries(person.acts).map(([act, count]) => `${actionName(act)} (${number(count)})`).join(", "), "wraps"],
  [t("Refused"), (person) => number(person.refused), "number"],
];
const ACTS = [
  [t("When"), (row) => plantDate(row.time_date), "short"], [t("Who"), (row) => row.who, "two"],
  [t("Action"), (row) => [recordedText(row), row.refusal && [" ", tag("warning", t("refused"))]], "wraps"],
];

function people(found) {
  const total = sum(found.people.flatMap((person) => [person.refused, ...Object.values(person.acts)]));
  return [
    panel(t("People"), null, table("shift-people", PEOPLE, plainRows(found.people), t("No action was recorded in this period."))),
    total > 0 && panel(t("Latest actions"), null, table("shift-acts", ACTS, plainRows(found.acts)), andMore(total - found.acts.length)),
  ];
}
