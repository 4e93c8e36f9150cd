// Saving the report or the export of the recent past.

import { request } from "./api.js";
import { h } from "./dom.js";
import { sentence } from "./format.js";
import { button, panel, prose } from "./parts.js";
import { repaint, state } from "./state.js";

const FILES = {
  Report: { kind: "report" },
  Tables: { kind: "export" },
  "Tables with decimal commas": { kind: "export", decimal: "comma" },
};

let outcome = {};

/** Not a plain link, which would put a refusal in the place of the console. */
async function save(asked) {
  outcome = { busy: true, text: "Making the file…" };
  repaint();
  try {
    const signal = AbortSignal.timeout(120_000);
    const response = await request(`/console/download?${new URLSearchParams(asked)}`, { signal });
    const [, download] = response.headers.get("content-disposition").match(/"(.*)"/);
    const href = URL.createObjectURL(await response.blob());
    Object.assign(document.createElement("a"), { href, download }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
    outcome = { text: `Downloaded ${download}.` };
  } catch (error) {
    outcome = { refused: true, text: `▲ ${sentence(error.message)}.` };
  }
  repaint();
}

export function downloadPanel(seconds) {
  const period = { window: seconds / state.cell.unit_s };
  const off = outcome.busy || state.stale;
  const choice = ([label, asked]) => button(label, () => save({ ...asked, ...period }), { off });
  return panel("Download this period", null, h("div.controls", null,
    h("div.buttons.left", null, Object.entries(FILES).map(choice)),
    h("p", { role: "status", class: outcome.refused && "refused" }, prose(outcome.text ?? ""))));
}
