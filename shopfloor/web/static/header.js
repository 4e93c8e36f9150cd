// What is on every screen: the mode, the views, hold and resume, and one line on how things stand.

import { actButton } from "./acts.js";
import { lookOf } from "./alarms.js";
import { request } from "./api.js";
import { h } from "./dom.js";
import { clock, counted, number, sentence } from "./format.js";
import { button, sign } from "./parts.js";
import { state } from "./state.js";

const STATES = {
  running: ["", "Running"],
  held: ["warning", "❚❚ HELD: no new command leaves"],
  draining: ["warning", "▼ DRAINING: no new job begins"],
  stopping: ["warning", "■ STOPPING"],
};

export function header(views, shown) {
  const { state: now, floor } = state.status;
  const tab = (view) =>
    h("a", { href: `#${view.name}`, "aria-current": view === shown && "page" }, view.title);
  const draining = floor.draining ?? false;
  const about = now === "held" && draining && "This ends the hold. Resume again to end the drain.";
  return h("header.top", null,
    banner(),
    h("div.bar", null,
      h("nav", { "aria-label": "Views" }, views.map(tab)),
      h("div.buttons", null,
        actButton("Hold", "hold", {}, { class: "main" }),
        actButton("Drain…", "drain", {}, { off: draining || !state.cell.plant }),
        actButton("Resume…", "resume", { draining: Boolean(about) }, { about, off: now === "running" }))),
    state.stale ? staleLine() : standing());
}

function banner() {
  const { mode, name, speed, role, user, time_unit: unit } = state.cell;
  const [title, meaning] =
    mode === "control"
      ? ["CONTROL", "Real machines move"]
      : ["DRY RUN", `Emulated machines${speed === 1 ? "" : `, at ${speed} × real time`}`];
  const logOut = () => request("/login", { method: "DELETE" }).then(() => location.replace("/login"));
  return h("div.banner.mode", { class: mode },
    h("strong", null, title), h("span.meaning", null, meaning), h("h1", null, name),
    h("span.time", null, `${number(state.status.time, unit === "s" ? 0 : 1)} ${unit} · ${clock(state.heard)}`),
    h("span.user", null, role === "view" ? `${user} (look only)` : user), button("Log out", logOut));
}

function standing() {
  const { alarms, violations } = state.status;
  const [look, words] = STATES[state.status.state];
  const active = alarms.filter((alarm) => alarm.state !== "cleared");
  const unseen = alarms.filter((alarm) => !alarm.acknowledged_at).length;
  const worst = active.findLast((alarm) => lookOf(alarm) === "alarm") ?? active.at(-1);
  const count = `${counted(active.length, "alarm")}${unseen ? `, ${unseen} unacknowledged` : ""}`;
  const latest = worst && `${sentence(worst.kind)}, ${worst.subject}: ${worst.text.replaceAll("`", "")}`;
  const text = worst ? `${sign(lookOf(worst))}${count} · ${latest}` : unseen ? count : "No alarms";
  return h("div.standing", { role: "status" },
    h("span.state", { class: look }, words),
    violations > 0 && h("span.alarm", null, sign("alarm"), counted(violations, "violation")),
    h("a.summary", { href: "#alarms", class: worst && `${lookOf(worst)} ${unseen ? "unseen" : ""}` }, text));
}

const staleLine = () =>
  h("div.standing", { key: "stale", role: "alert" },
    h("span.lost", null,
      `◆ STALE: nothing from the controller since ${clock(state.heard)}. `,
      state.cause ? `${sentence(state.cause)}.` : "The cell may still be moving. Trying again…"));
