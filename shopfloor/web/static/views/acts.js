import { actButton } from "../acts.js";
import { polled } from "../api.js";
import { h } from "../dom.js";
import { sentence, unixClock } from "../format.js";
import { panel, plainRows, prose, table, tag } from "../parts.js";
import { state } from "../state.js";

export const name = "acts";
export const title = "Acts";

const written = ({ act, args }) =>
  [act, ...Object.entries(args).filter(([, it]) => it != null).map((it) => it.join(" "))].join(" · ");

const RECORD = [
  ["When", (it) => unixClock(it.at), "one"], ["Who", (it) => it.who, "two"],
  ["Act", (it) => [written(it), it.refusal && h("p", null, tag("warning", "refused"), " ", it.refusal)], "wraps"],
];
const OFFERED = [
  ["Act", ([act]) => actButton(`${sentence(act)}…`, act, null), "short"],
  ["What it does", ([, form]) => prose(form.description), "wraps"],
];

export function view() {
  const { forms, mode } = state.cell;
  const offered = Object.entries(forms).filter(([act]) => act !== "inject" || mode === "dry-run");
  const record = polled("/api/acts", 2000).data ?? [];
  return [
    panel("Every act", null, table("offered", OFFERED, plainRows(offered))),
    panel("Record", null, table("record", RECORD, plainRows(record), "Nobody has acted yet.")),
  ];
}
