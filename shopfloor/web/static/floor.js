// Indexes a status by name: what each machine, carousel and vehicle is doing, and what is wrong.

import { t, translated } from "./i18n.js";

const STOPPED = { fault: t("fault"), doubt: t("in doubt"), cancelled: t("aborted") };
const DOING = {
  process: t("working"), setup: t("setting up"), turn: t("turning"), take: t("taking"), give: t("giving"),
  move: t("moving"), drive: t("moving"),
  "start-charging": t("charging"), "stop-charging": t("charging"),
};

export const isStopped = (task) => task.state in STOPPED;
export const isMaintained = (unit) => Boolean(unit?.maintenance?.some((each) => each.since != null));
export const taskState = (task) => STOPPED[task.state] ?? (task.overdue ? t("overdue") : translated(task.state));
export const opName = (op) => translated(`${op}##command`);

/** Return the resources by name, and the jobs by number. */
export function indexFloor({ floor, tasks, devices, alarms, time }) {
  const machines = Object.values(floor.stations ?? {}).flatMap((station) => station.machines);
  const named = new Map([...machines, ...(floor.vehicles ?? [])].map((unit) => [unit.name, unit]));
  const active = alarms.filter((alarm) => alarm.state !== "cleared");
  const resources = new Map();
  for (const device of devices) {
    const name = device.resource;
    const own = tasks.filter((other) => other.resource === name);
    const task = own.find(isStopped) ?? own.find((other) => other.task === device.task) ?? own[0];
    const concerning = active.filter((listed) => listed.subject === name || listed.subject === deviceOf(name));
    const alarm = concerning.find((listed) => listed.kind !== "vehicle warning"); // with a warning, it works on
    const unit = named.get(name);
    const facts = { name, device, task, unit, progress: progress(task, time) };
    resources.set(name, { ...facts, ...condition(task, alarm, unit), warned: concerning.length > 0 && !alarm });
  }
  return { resources, jobs: new Map((floor.jobs ?? []).map((job) => [job.job, job])) };
}

const deviceOf = (resource) => resource.slice(0, resource.lastIndexOf("."));

function progress(task, time) {
  const begun = task && task.started != null && task.expected && !isStopped(task);
  return begun ? Math.min(1, Math.max(0, (time - task.started) / task.expected)) : null;
}

/** Return a resource's state twice: `look` is a style class, and `word` is the text. */
function condition(task, alarm, unit) {
  if (task && isStopped(task)) return { look: "alarm", word: taskState(task) };
  if (isMaintained(unit)) return { look: "out", word: t("maintenance") };
  if (unit?.problem) return { look: alarm ? "alarm" : "warning", word: translated(unit.problem) };
  if (alarm) return { look: "alarm", word: translated(alarm.kind) };
  if (task?.overdue) return { look: "warning", word: t("overdue") };
  if (unit && !unit.in_service) return { look: "out", word: t("out of service") };
  if (unit?.finished && !task) return { look: "idle", word: t("blocked") };
  if (unit?.closed && (!task || task.kept_back)) return { look: "idle", word: t("closed") };
  if (task?.state === "unsent") return { look: "idle", word: t("waiting") };
  if (task) return { look: "busy", word: DOING[task.op] ?? opName(task.op) };
  if (unit?.charging) return { look: "idle", word: t("charging") };
  return { look: "idle", word: unit?.held_up || unit?.job || unit?.jobs.length ? t("waiting") : t("idle") };
}
