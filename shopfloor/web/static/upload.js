// The panel that uploads a file of orders. The daemon reads the file once for a preview, and again
// to take the orders.

import { mayPerform } from "./acts.js";
import { post } from "./api.js";
import { h } from "./dom.js";
import { NONE, counted, dateAndTime, fullSentence, number } from "./format.js";
import { andMore, button, panel, plainRows, table, tag } from "./widgets.js";
import { repaint, state } from "./state.js";
import { choiceParameters, choices, forgetChoices } from "./upload_choices.js";

const OPTIONS = {
  date_order: ["Date order", "dmy", "mdy", "ymd"],
  decimal: ["Decimal mark", "point", "comma"],
  encoding: ["Encoding", "utf-8", "cp1250", "cp1251", "cp1252", "shift_jis", "gb18030"],
};

const LABELS = { column: "Columns", only: "Only rows" };

const options = {};
let file = null; // its name and its bytes, so that the orders taken are those of the preview
let outcome = {};
let headings = []; // of that file, as the last preview gave them
let choosing = false; // whether the choices of columns and rows are shown

async function send(preview) {
  const current = (outcome = { busy: preview ? "Reading…" : "Taking the orders…" });
  const given = [...Object.entries({ ...options, preview }).filter(([, value]) => value), ...choiceParameters()];
  const signal = AbortSignal.timeout(300_000);
  repaint();
  try {
    const answer = await post(`/api/orders/file?${new URLSearchParams(given)}`, file.bytes, { signal });
    if (outcome === current) outcome = preview ? { preview: answer } : { taken: answer };
  } catch (error) {
    if (outcome === current) outcome = { refusal: error.answer ?? { error: error.message } };
  }
  headings = (outcome.preview ?? outcome.refusal)?.headings ?? headings;
  choosing ||= /--(column|only)/.test(outcome.refusal?.error ?? "");
  repaint();
}

async function choose({ target }) {
  const [chosen] = target.files;
  if (!chosen) return;
  const limit = state.cell.upload_bytes;
  if (chosen.name !== file?.name) {
    forgetChoices();
    [headings, choosing] = [[], false];
  }
  file = chosen.size > limit ? null : { name: chosen.name, bytes: await chosen.arrayBuffer() };
  target.value = ""; // so that the same file can be chosen again after a correction
  if (file) send(true);
  else outcome = { refusal: { error: `The file is over ${limit / 2 ** 20} MB. Split it into several files.` } };
}

function option([name, [label, ...choices]]) {
  const onchange = ({ target }) => {
    options[name] = target.value;
    if (file) send(true);
  };
  const choice = (value) => h("option", { value, selected: value === options[name] }, value || "detect");
  return h("label", null, label, h("select", { onchange }, ["", ...choices].map(choice)));
}

/** Return the panel, with the preview or the mistakes of the chosen file. */
export function uploadPanel() {
  const off = !mayPerform("orders");
  const toggle = () => {
    choosing = !choosing;
    repaint();
  };
  const input = { type: "file", accept: ".csv,.tsv,.txt,.xlsx,.json", disabled: off, onchange: choose };
  return panel("Add orders", null, h("div.controls", null,
    h("p", null, "Choose an export of SAP, Odoo or ERPNext, or any CSV, xlsx or JSON file with a column for the order and one for the part."),
    h("div.options", null, Object.entries(OPTIONS).map(option)),
    h("div.buttons.left", null,
      h("label.file", null, "Choose a file…", h("input", input)),
      headings.length > 0 && button("Columns and rows", toggle, { "aria-expanded": choosing }),
      button("Take these orders", () => send(false), { class: "main", off: off || !outcome.preview?.order_count })),
    h("p", { role: "status", class: outcome.refusal && "refused" }, summary()),
    (outcome.preview ?? outcome.taken)?.warnings.map((warning) =>
      h("p", null, tag("warning", "check"), " ", fullSentence(withLabels(warning)))),
    choosing && headings.length > 0 && choices(headings, () => send(true))),
  listing());
}

function summary() {
  const { busy, preview, taken, refusal } = outcome;
  if (preview) {
    const what = `${counted(preview.order_count, "order")} for ${counted(preview.units, "unit")}`;
    return `${file.name}: ${what}. No order has been taken yet. When you take them, machines may move.`;
  }
  if (taken) {
    const known = taken.known ? ` The cell already had ${counted(taken.known, "order")} of this file.` : "";
    return `The cell took ${counted(taken.added.length, "order")}.${known}`;
  }
  if (refusal?.rows) return `▲ ${file.name} has ${counted(refusal.mistake_count, "mistake")}. No order was taken.`;
  return refusal ? `▲ ${fullSentence(withLabels(refusal.error))}` : busy;
}

/** Replace the command line's options in a message by the labels of this panel. */
const withLabels = (text) =>
  text
    .replace(/--(date-order|decimal|encoding)/g, (_, key) => `“${OPTIONS[key.replace("-", "_")][0]}”`)
    .replace(/--(column|only)( \w+=(HEADING)?| ".*?=VALUE,VALUE")?/g, (_, key) => `“${LABELS[key]}”`);

function listing() {
  const { preview, refusal } = outcome;
  if (refusal?.rows) {
    const columns = [["Row", (mistake) => mistake.row, "narrow"], ["Mistake", (mistake) => withLabels(mistake.error), "wraps"]];
    return table("mistakes", columns, plainRows(refusal.rows));
  }
  const shown = (value) => (typeof value === "string" ? dateAndTime(new Date(value)) : (value ?? NONE));
  const openUnits = ({ quantity, quantity_done: done }) => (done ? `${quantity - done} of ${quantity}` : quantity);
  const columns = [
    ["Order", (order) => order.id], ["Part", (order) => order.part], ["Units", openUnits, "wraps"],
    ["Release", (order) => shown(order.release), "wraps"], ["Due", (order) => shown(order.due), "wraps"],
    ["Priority", (order) => order.priority, "narrow"],
  ];
  return preview && [
    table("preview", columns, plainRows(preview.orders), "The file has no orders."),
    andMore(preview.order_count - preview.orders.length),
  ];
}
