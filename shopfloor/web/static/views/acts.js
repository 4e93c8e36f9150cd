// The view that offers every action, and lists the actions that operators have requested.

import { actionButton, actionName, recordedText } from "../acts.js";
import { polled } from "../api.js";
import { h } from "../dom.js";
import { sentence, unixClock } from "../format.js";
import { t, translated } from "../i18n.js";
import { panel, plainRows, prose, table, tag } from "../widgets.js";
import { state } from "../state.js";

export const name = "acts"; // the released address of this view is /#acts
export const title = t("Actions");
export const place = 100;

const RECORD = [
  [t("When"), (row) => unixClock(row.at), "short"], [t("Who"), (row) => row.who, "short"],
  [t("Action"), (row) => [recordedText(row), row.refusal && h("p", null, tag("warning", t("refused")), " ", translated(row.refusal))], "wraps"],
];
const OFFERED = [
  [t("Action"), ([action]) => actionButton(`${sentence(actionName(action))}…`, action, null), "short"],
  [t("What it does"), ([, form]) => prose(translated(form.description)), "wraps"],
];

export function view() {
  const { forms, mode } = state.cell;
  const offered = Object.entries(forms).filter(([action]) => action !== "inject" || mode === "dry-run");
  const record = polled("/api/acts", 2000).data ?? [];
  return [
    panel(t("All actions"), null, table("offered", OFFERED, plainRows(offered))),
    panel(t("Record"), null, table("record", RECORD, plainRows(record), t("No action has been recorded yet."))),
  ];
}
