// The alarm list. Each alarm shows its remedy, and the buttons for that remedy.

import { actionButton } from "./acts.js";
import { abortButton, resolveButtons } from "./details.js";
import { h } from "./dom.js";
import { sentence, unixClock } from "./format.js";
import { empty, panel, prose, sign } from "./widgets.js";
import { state } from "./state.js";
import { stableRows } from "./stable_rows.js";

/** Return the style class for an alarm: "alarm" or "warning". */
export const lookOf = (alarm) => (["overdue", "snapshot", "maintenance"].includes(alarm.kind) ? "warning" : "alarm");

/** Return the panel that lists the alarms. */
export function alarmPanel() {
  const { alarms } = state.status;
  const rows = stableRows("alarms", alarms, (alarm) => alarm.id);
  const off = alarms.every((alarm) => alarm.acknowledged_at);
  return panel("Alarms", actionButton("Acknowledge all", "acknowledge", {}, { off }),
    rows.length ? h("ul.alarms", { "data-stable": "alarms" }, rows.map(card)) : empty("There are no alarms."));
}

function card({ key, item: alarm, gone }) {
  const over = gone || alarm.state === "cleared";
  const look = over ? "over" : lookOf(alarm);
  const off = gone || Boolean(alarm.acknowledged_at);
  return h("li", { key, class: `${look} ${gone ? "gone" : alarm.state}` },
    h("header", null,
      h("h3", null, sign(look), `${sentence(alarm.kind)}: ${alarm.subject}`),
      h("span", null, gone ? "ended" : alarm.state)),
    h("p", null, h("time", null, unixClock(alarm.raised_at)), " ", prose(sentence(alarm.text))),
    h("p.remedy", null, prose(alarm.remedy)),
    h("div.buttons.left", null,
      remedies(alarm, over), actionButton("Acknowledge", "acknowledge", { alarm: alarm.id }, { off })));
}

function remedies({ kind, subject }, off) {
  const number = Number(subject.split(" ").at(-1));
  const task = off ? undefined : state.status.tasks.find((other) => other.task === number);
  switch (kind) {
    case "fault":
    case "in doubt":
    case "aborted":
      return resolveButtons(task, number);
    case "overdue":
      return abortButton(task);
    case "link down":
      return actionButton("Abandon…", "abandon", { resource: subject }, { off });
    case "foreign commander":
    case "wrong device":
    case "changed address":
    case "abandoned":
      return actionButton("Resync…", "resync", { resource: subject }, { off });
    case "maintenance":
      return actionButton("Maintenance done…", "maintained", { resource: subject }, { off });
    case "misplaced":
      return actionButton("Locate…", "locate", { vehicle: subject }, { off });
    case "outage":
    case "restored":
    case "late result":
    case "date changed":
    case "model error":
      return actionButton("Resume…", "resume", { draining: false }, { off });
  }
}
