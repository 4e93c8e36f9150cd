// The dialog with the details of one job or device. It stays up to date while it is open.

import { actionButton } from "./acts.js";
import { polled } from "./api.js";
import { h, patch } from "./dom.js";
import { isMaintained, isStopped, taskState } from "./floor.js";
import { NONE, counted, duration, number, sentence } from "./format.js";
import { button, empty, facts, tag } from "./widgets.js";
import { onPaint, state } from "./state.js";

const dialog = document.getElementById("details");
let content;

onPaint(() => dialog.open && draw());

export const showJob = (job) => show(() => jobDetails(job));
export const showDevice = (name) => show(() => deviceDetails(state.floor.resources.get(name)));

function show(details) {
  content = details;
  patch(dialog);
  draw();
  if (!dialog.open) dialog.showModal();
}

// The buttons are above the changing text, so that they do not move.
function draw() {
  const { title, buttons, body } = content();
  const close = button("Close", () => dialog.close(), { autofocus: true });
  patch(dialog,
    h("header", null, h("h2", { id: "details-title" }, title), state.stale && tag("warning", "stale"), close),
    h("div.buttons.left", null, buttons), body);
}

function jobDetails(id) {
  const job = state.floor.jobs.get(id) ?? polled(`/api/jobs/${id}`, 2000).data;
  const about = job && `${job.part}${job.order ? `, for order ${job.order}` : ""}`;
  const buttons = actionButton("Scrap…", "scrap", { job: id }, { about, off: !job });
  const body = job
    ? facts(["Part", job.part], ["Order", job.order ?? NONE],
        job.step && ["Step", `${job.step}, at ${job.station}`], ["Location", job.where ?? NONE],
        ...waiting(job))
    : empty("This job is not on the floor. The job may have ended.");
  return { title: `Job ${id}`, buttons, body };
}

function waiting({ needs, holders, block, calls }) {
  const stack = calls.length ? h("ol", null, calls.map((call) => h("li", null, call))) : NONE;
  return [
    ["Waits for", needs],
    holders.length > 0 && ["Held by", holders.join(", ")],
    ["Block", block],
    ["Return stack", stack],
  ];
}

export const purpose = (task) => (task.for && task.for !== task.resource ? ` for ${task.for}` : "");
const taskText = (task) => `${task.op} on ${task.resource}${purpose(task)}`;

/** Return the buttons that resolve a stopped task. */
export function resolveButtons(task, id = task?.task) {
  const options = { about: task && sentence(taskText(task)), off: !task || !isStopped(task) };
  const labels = { retry: "Retry…", done: "Done by hand…", scrap: "Scrap…" };
  return Object.entries(labels).map(([how, label]) =>
    actionButton(label, "resolve", { task: id, how }, options));
}

/** Return the button that aborts a running task. */
export function abortButton(task) {
  const options = { about: task && sentence(taskText(task)), off: !task || isStopped(task) };
  return actionButton("Abort…", "abort", { task: task?.task }, options);
}

export const injectButton = ({ name, device }) =>
  state.cell.mode === "dry-run" &&
  actionButton("Inject…", "inject", { resource: name }, { off: device.driver === "timed" });

function dueIn({ clock, left, due_at: dueAt }) {
  if (dueAt != null) return `due in ${duration(Math.max(0, dueAt - state.status.time))}`;
  if (left == null) return "no further date";
  return `due in ${clock === "pieces" ? counted(left, "piece") : `${duration(left)} of work`}`;
}

function maintenanceText(each) {
  const text = each.state === "planned" ? dueIn(each) : each.state;
  return `${each.name ? `${each.name}: ` : ""}${text}${each.crew.length ? `, by ${each.crew.join(", ")}` : ""}`;
}

function deviceDetails(resource) {
  const { name, device, task, unit, look, word } = resource;
  const vehicle = unit && "reserved" in unit;
  const serve = (label, on) =>
    actionButton(label, "service", { resource: name, on }, { off: unit.in_service === on });
  const buttons = [
    abortButton(task), resolveButtons(task),
    unit && [serve("Take out of service…", false), serve("Put in service…", true)],
    unit?.maintenance &&
      actionButton("Maintenance done…", "maintained", { resource: name }, { off: !isMaintained(unit) }),
    vehicle && actionButton("Locate…", "locate", { vehicle: name }),
    actionButton("Resync…", "resync", { resource: name }), injectButton(resource),
  ];
  const body = facts(
    ["State", tag(look, word)],
    ["Link", `${device.driver}, ${device.link}${device.error ? `: ${device.error}` : ""}`],
    ...Object.entries(device.troubles).map(([kind, text]) => [sentence(kind), text]),
    ["Round trip", `${number(device.round_trip_ms, 1)} ms; ${number(device.failures)} requests have failed`],
    ["Task", task ? `${task.task}: ${taskText(task)} (${taskState(task)})` : NONE],
    ["Arguments", task?.args.join(", ") ?? NONE],
    ["Expected", duration(task?.expected)],
    ...(unit?.maintenance ?? []).map((each) => ["Maintenance", maintenanceText(each)]),
    ...(vehicle ? [["Location", [unit.at ?? "off the track", ...unit.reserved].join(" › ")], ...waiting(unit)] : []));
  return { title: name, buttons, body };
}
