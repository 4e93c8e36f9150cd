// Uploading a file of orders: the daemon reads it once for a preview, and again to take it.

import { mayAct } from "./acts.js";
import { post } from "./api.js";
import { h } from "./dom.js";
import { NONE, counted, number, sentence } from "./format.js";
import { andMore, button, panel, plainRows, table, tag } from "./parts.js";
import { repaint, state } from "./state.js";

const OPTIONS = {
  date_order: ["Date order", "dmy", "mdy", "ymd"],
  decimal: ["Decimal mark", "point", "comma"],
  encoding: ["Encoding", "utf-8", "cp1250", "cp1251", "cp1252", "shift_jis", "gb18030"],
};

const options = {};
let file = null; // its name and its bytes, so that what is taken is what was shown
let outcome = {};

async function send(preview) {
  const mine = (outcome = { busy: preview ? "Reading…" : "Taking the orders…" });
  const given = Object.entries({ ...options, preview }).filter(([, value]) => value);
  const signal = AbortSignal.timeout(300_000);
  repaint();
  try {
    const answer = await post(`/api/orders/file?${new URLSearchParams(given)}`, file.bytes, { signal });
    if (outcome === mine) outcome = preview ? { preview: answer } : { taken: answer };
  } catch (error) {
    if (outcome === mine) outcome = { refusal: error.answer ?? { error: error.message } };
  }
  repaint();
}

async function choose({ target }) {
  const [chosen] = target.files;
  if (!chosen) return;
  const limit = state.cell.upload_bytes;
  file = chosen.size > limit ? null : { name: chosen.name, bytes: await chosen.arrayBuffer() };
  target.value = ""; // or the same file, once corrected, could not be chosen again
  if (file) send(true);
  else outcome = { refusal: { error: `the file is over ${limit / 2 ** 20} MB; split it` } };
}

function option([name, [label, ...choices]]) {
  const onchange = ({ target }) => {
    options[name] = target.value;
    if (file) send(true);
  };
  const choice = (value) => h("option", { value, selected: value === options[name] }, value || "as found");
  return h("label", null, label, h("select", { onchange }, ["", ...choices].map(choice)));
}

export function uploadPanel() {
  const off = !mayAct("orders");
  const input = { type: "file", accept: ".csv,.tsv,.txt,.xlsx,.json", disabled: off, onchange: choose };
  return panel("Add orders", null, h("div.controls", null,
    h("p", null, "A CSV, xlsx or JSON file with the columns id and part, and if you wish quantity, release, due and priority."),
    h("div.options", null, Object.entries(OPTIONS).map(option)),
    h("div.buttons.left", null,
      h("label.file", null, "Choose a file…", h("input", input)),
      button("Take these orders", () => send(false), { class: "main", off: off || !outcome.preview?.order_count })),
    h("p", { role: "status", class: outcome.refusal && "refused" }, summary()),
    (outcome.preview ?? outcome.taken)?.warnings.map((it) =>
      h("p", null, tag("warning", "check"), " ", sentence(inOurWords(it)), "."))),
  listing());
}

function summary() {
  const { busy, preview, taken, refusal } = outcome;
  if (preview) {
    const what = `${counted(preview.order_count, "order")} for ${counted(preview.units, "unit")}`;
    return `${file.name}: ${what}. Nothing is taken yet. Once they are, machines may move.`;
  }
  if (taken) {
    const known = taken.known ? ` The cell had ${number(taken.known)} already.` : "";
    return `Took ${counted(taken.added.length, "order")}.${known}`;
  }
  if (refusal?.rows) return `▲ ${file.name} has ${counted(refusal.mistake_count, "mistake")}. No order was taken.`;
  return refusal ? `▲ ${sentence(inOurWords(refusal.error))}.` : busy;
}

/** The reader's remedies name the command line's options. */
const inOurWords = (text) =>
  text.replace(/--(date-order|decimal|encoding)/g, (_, it) => `“${OPTIONS[it.replace("-", "_")][0]}”`);

function listing() {
  const { preview, refusal } = outcome;
  if (refusal?.rows) {
    const columns = [["Row", (it) => it.row, "narrow"], ["Mistake", (it) => inOurWords(it.error), "wraps"]];
    return table("mistakes", columns, plainRows(refusal.rows));
  }
  const shown = (value) =>
    typeof value === "string" ? value.slice(0, 16).replace("T", " ") : (value ?? NONE);
  const columns = [
    ["Order", (it) => it.id], ["Part", (it) => it.part], ["Units", (it) => it.quantity, "narrow"],
    ["Release", (it) => shown(it.release), "wraps"], ["Due", (it) => shown(it.due), "wraps"],
    ["Priority", (it) => it.priority, "narrow"],
  ];
  return preview && [
    table("preview", columns, plainRows(preview.orders), "It has no orders."),
    andMore(preview.order_count - preview.orders.length),
  ];
}
