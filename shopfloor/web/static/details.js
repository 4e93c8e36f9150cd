// The dialog with the details of one job or device. It stays up to date while it is open.

import { actionButton } from "./acts.js";
import { polled } from "./api.js";
import { h, patch } from "./dom.js";
import { isMaintained, isStopped, opName, taskState } from "./floor.js";
import { NONE, duration, number, sentence } from "./format.js";
import { t, translated } from "./i18n.js";
import { batteryText, hasLayout, wayText } from "./layout.js";
import { button, empty, facts, tag } from "./widgets.js";
import { onPaint, state } from "./state.js";

const dialog = document.getElementById("details");
let content;

onPaint(() => dialog.open && draw());

export const showJob = (job) => show(() => jobDetails(job));
export const showDevice = (name) => show(() => deviceDetails(state.floor.resources.get(name)));

/** Open the dialog. `details` returns its present `title`, `buttons` and `body`. */
export function show(details) {
  content = details;
  patch(dialog);
  draw();
  if (!dialog.open) dialog.showModal();
}

// The buttons are above the changing text, so that they do not move.
function draw() {
  const { title, buttons, body } = content();
  const close = button(t("Close"), () => dialog.close(), { autofocus: true });
  patch(dialog,
    h("header", null, h("h2", { id: "details-title" }, title), state.stale && tag("warning", t("stale")), close),
    h("div.buttons.left", null, buttons), body);
}

function jobDetails(id) {
  const job = state.floor.jobs.get(id) ?? polled(`/api/jobs/${id}`, 2000).data;
  const about = job && (job.order ? t("{part}, for order {order}", job) : job.part);
  const buttons = actionButton(t("Scrap…"), "scrap", { job: id }, { about, off: !job });
  const body = job
    ? facts(job.serial && [t("Serial"), job.serial], [t("Part"), job.part], [t("Order"), job.order ?? NONE],
        job.step && [t("Step"), t("{step}, at {station}", job)], [t("Location"), job.where ?? NONE],
        ...waiting(job))
    : empty(t("This job is not on the floor. The job may have ended."));
  return { title: t("Job {job}", { job: id }), buttons, body };
}

function waiting({ needs, holders, block, calls }) {
  const stack = calls.length ? h("ol", null, calls.map((call) => h("li", null, call))) : NONE;
  return [
    [t("Waits for"), translated(needs)],
    holders.length > 0 && [t("Held by"), holders.map((holder) => translated(holder)).join(", ")],
    [t("Block"), block],
    [t("Return stack"), stack],
  ];
}

/** Return in one line what a job or a vehicle waits for, and who holds that. */
export const waitsFor = ({ needs, holders }) =>
  translated(needs) + (holders.length ? `, ${t("held by {holders}", { holders: holders.map((holder) => translated(holder)).join(", ") })}` : "");

export const purpose = (task) => (task.for && task.for !== task.resource ? ` ${t("for {who}", { who: translated(task.for) })}` : "");
const taskText = (task) => t("{op} on {resource}", { op: opName(task.op), resource: task.resource }) + purpose(task);

/** Return the buttons that resolve a stopped task. */
export function resolveButtons(task, id = task?.task) {
  const options = { about: task && sentence(taskText(task)), off: !task || !isStopped(task) };
  const labels = { retry: t("Retry…"), done: t("Done by hand…"), scrap: t("Scrap…") };
  return Object.entries(labels).map(([how, label]) =>
    actionButton(label, "resolve", { task: id, how }, options));
}

/** Return the button that aborts a running task. */
export function abortButton(task) {
  const options = { about: task && sentence(taskText(task)), off: !task || isStopped(task) };
  return actionButton(t("Abort…"), "abort", { task: task?.task }, options);
}

export const injectButton = ({ name, device }) =>
  state.cell.mode === "dry-run" &&
  actionButton(t("Inject…"), "inject", { resource: name }, { off: ["timed", "manual", "vda5050"].includes(device.driver) });

function dueIn({ clock, left, due_at: dueAt }) {
  if (dueAt != null) return t("due in {time}", { time: duration(Math.max(0, dueAt - state.status.time)) });
  if (left == null) return t("no further date");
  if (clock === "pieces") return t("due in {count} piece|due in {count} pieces", { count: left });
  return t("due in {time} of work", { time: duration(left) });
}

function maintenanceText(each) {
  const text = each.state === "planned" ? dueIn(each) : translated(each.state);
  return `${each.name ? `${each.name}: ` : ""}${text}${each.crew.length ? `, ${t("by {crew}", { crew: each.crew.join(", ") })}` : ""}`;
}

/** Return a button for each job in a machine or on a vehicle. */
function jobButtons({ jobs, finished }) {
  const label = (job) => (job === finished ? t("Job {job}, finished", { job }) : t("Job {job}", { job }));
  return jobs.length ? h("div.buttons.left", null, jobs.map((job) => button(label(job), () => showJob(job), { key: job }))) : NONE;
}

function whereabouts(vehicle) {
  const { at, reserved, route, problem } = vehicle;
  if (!hasLayout()) return [[t("Location"), [at ?? t("off the track"), ...reserved].join(" › ")]];
  return [
    problem && [t("Problem"), translated(problem)], [t("Location"), at ?? t("off the layout")],
    [t("Released nodes"), wayText(reserved, Infinity)], [t("Planned route"), wayText(route, 30)],
    [t("Battery"), batteryText(vehicle)],
  ];
}

function deviceDetails(resource) {
  const { name, device, task, unit, look, word } = resource;
  const vehicle = unit && "reserved" in unit;
  const serve = (label, on) =>
    actionButton(label, "service", { resource: name, on }, { off: unit.in_service === on });
  const buttons = [
    abortButton(task), resolveButtons(task),
    unit && [serve(t("Take out of service…"), false), serve(t("Put in service…"), true)],
    unit?.maintenance &&
      actionButton(t("Maintenance done…"), "maintained", { resource: name }, { off: !isMaintained(unit) }),
    vehicle && hasLayout() && actionButton(t("Stop the vehicle…"), "stop-vehicle", { vehicle: name }),
    vehicle && hasLayout() && actionButton(t("Send to a node…"), "send", { vehicle: name }),
    vehicle && actionButton(t("Locate…"), "locate", { vehicle: name }),
    actionButton(t("Resync…"), "resync", { resource: name }), injectButton(resource),
  ];
  const body = facts(
    [t("State"), tag(look, word)],
    unit && [t("Jobs"), jobButtons(unit)],
    [t("Link"), `${device.driver}, ${translated(device.link)}${device.error ? `: ${translated(device.error)}` : ""}`],
    ...Object.entries(device.troubles).map(([kind, text]) => [sentence(translated(kind)), translated(text)]),
    [t("Round trip"), `${number(device.round_trip_ms, 1)} ms; ${t("{count} request has failed|{count} requests have failed", { count: device.failures })}`],
    [t("Task"), task ? `${task.task}: ${taskText(task)} (${taskState(task)})` : NONE],
    [t("Arguments"), task?.args.join(", ") ?? NONE],
    [t("Expected"), duration(task?.expected)],
    ...(unit?.maintenance ?? []).map((each) => [t("Maintenance"), maintenanceText(each)]),
    ...(vehicle ? [...whereabouts(unit), ...waiting(unit)] : []));
  return { title: name, buttons, body };
}
