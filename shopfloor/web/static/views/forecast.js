import { get, polled } from "../api.js";
import { h } from "../dom.js";
import { NONE, counted, duration, number, percent, sentence, unixClock } from "../format.js";
import { andMore, button, empty, panel, plainRows, prose, table, tag } from "../parts.js";
import { repaint, state } from "../state.js";

export const name = "forecast";
export const title = "Forecast";
export const needsPlant = true;

const EVERY_MS = 10_000;
const RISKY = 0.1;
const SHORT = { width: "7rem" };
const TOTALS = {
  time_to_finish: ["Until all are done", duration],
  mean_time_to_finish: ["Until an order is done, on average", duration],
  tardiness: ["Lateness, added up", duration],
  late_orders: ["Late orders", (count) => number(count, 1)],
};

const fields = { resource: "", time: "", part: "", quantity: "1", change: "" };
let supposed = []; // each is a key of the query, and its value
let outcome = {};

const date = (it, key) =>
  !it ? NONE : it[key] == null ? tag("warning", "no date") : unixClock(it[`${key}_at`]);
const risk = (it) =>
  it?.late_risk >= RISKY ? tag("warning", percent(it.late_risk)) : percent(it?.late_risk);
const stuck = (it) =>
  it?.stuck_risk > 0 && `Cannot finish in ${percent(it.stuck_risk)} of the futures` +
    (it.waits_for ? `: it waits for ${it.waits_for}` : "");
const refusal = (error) => h("p.refused", { role: "status" }, "▲ ", prose(`${sentence(error.message)}.`));

function difference({ mean, ci95 }, shown = duration) {
  if (mean == null) return NONE;
  return `${mean > 0 ? "+" : mean < 0 ? "−" : ""}${shown(Math.abs(mean))}${ci95 ? ` ± ${shown(ci95)}` : ""}`;
}

function orders(name, columns, { orders: listed, order_count: count, assumptions, at, futures }, causes) {
  const notes = listed.flatMap((it) => causes(it).map((cause) => `${it.id}: ${cause}.`)).slice(0, 10);
  const named = [["Order", (it) => it.id], ["Part", (it) => it.part], ...columns];
  return [
    table(name, named, plainRows(listed), "No order is open."),
    andMore(count - listed.length),
    notes.map(empty),
    count > 0 && h("p.empty", null,
      prose(`As of ${unixClock(at)}, from ${counted(futures, "future")}. ${assumptions.join(" ")}`)),
  ];
}

function forecast() {
  const { data, error } = polled("/api/forecast", EVERY_MS);
  if (!data) return error ? refusal(error) : empty("Playing the futures…");
  const columns = [
    ["Median", (it) => date(it, "median")], ["90% by", (it) => date(it, "p90")],
    ["Due", (it) => (it.due == null ? NONE : unixClock(it.due_at))], ["Late", risk],
  ];
  return orders("forecast", columns, data, (it) => [stuck(it)].filter(Boolean));
}

async function compare(pairs) {
  supposed = pairs;
  const mine = (outcome = { busy: pairs.length > 0 });
  repaint();
  if (!pairs.length) return;
  try {
    mine.answer = await get(`/api/what-if?${new URLSearchParams(pairs)}`, { signal: AbortSignal.timeout(120_000) });
  } catch (error) {
    mine.error = error;
  }
  mine.busy = false;
  repaint();
}

function field(key, label, props) {
  const oninput = ({ target }) => (fields[key] = target.value.trim());
  return h("label", null, label, h("input", { value: fields[key], oninput, autocomplete: "off", ...props }));
}

function suggestions(id, names) {
  return h("datalist", { id }, names.map((value) => h("option", { value })));
}

function form() {
  const { stations, vehicles = [], stores = {} } = state.status.floor;
  const machines = Object.values(stations).flatMap((it) => it.machines);
  const resources = [...Object.keys(stations), ...[...machines, ...vehicles].map((it) => it.name)];
  const add = (label, key, value) => button(label, () => compare([...supposed, [key, value()]]));
  const row = (...children) => h("div.buttons.left", { style: { alignItems: "end" } }, children);
  const remove = ([key, value], place) =>
    button(`${key} ${value} ✕`, () => compare(supposed.filter((_, it) => it !== place)), { title: "Take this back" });
  return h("div.controls", null,
    h("p", null, "This only simulates. The floor and its orders stay as they are."),
    h("div.buttons.left", { style: { gap: "0.6rem 2rem" } },
      row(field("resource", "Machine, station or vehicle", { list: "resources" }),
        field("time", `Down for (${state.cell.time_unit})`, { type: "number", min: 0, step: "any", style: SHORT }),
        add("Suppose it is down", "down", () => `${fields.resource}=${fields.time}`)),
      row(field("part", "Part", { list: "parts" }), field("quantity", "Quantity", { type: "number", min: 1, style: SHORT }),
        add("Suppose a rush order", "rush", () => `${fields.part}=${fields.quantity}`)),
      row(field("change", "Change to the plant", { placeholder: "control.dispatch=spt" }),
        add("Suppose this change", "set", () => fields.change))),
    suggestions("resources", resources), suggestions("parts", Object.keys(stores)),
    supposed.length > 0 && row(supposed.map(remove), button("Compare again", () => compare(supposed))));
}

function comparison() {
  const { busy, error, answer } = outcome;
  if (!answer) return busy ? empty("Playing the futures…") : error && refusal(error);
  const pair = (cell, key) => (it) => [cell(it.present, key), " → ", cell(it.what_if, key)];
  const columns = [
    ["Median", pair(date, "median"), "wraps"], ["90% by", pair(date, "p90"), "wraps"],
    ["Late", (it) => (it.due == null ? NONE : pair(risk)(it)), "wraps"],
    ["Later by", (it) => difference(it.difference), "wraps"],
  ];
  const side = (key) => ([total, it]) => TOTALS[total][1](it[key].mean);
  const totals = [
    ["The orders open now", ([total]) => TOTALS[total][0], "wraps"], ["Present course", side("present")],
    ["What if", side("what_if")], ["Difference", ([total, it]) => difference(it.difference, TOTALS[total][1])],
  ];
  return [
    table("totals", totals, plainRows(Object.entries(answer.totals)), ""),
    orders("what-if", columns, answer, (it) => [stuck(it.what_if)].filter(Boolean)),
  ];
}

export const view = () => [panel("Open orders", null, forecast()), panel("What if", null, form(), comparison())];
