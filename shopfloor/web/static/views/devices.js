import { injectButton, purpose, showDevice } from "../details.js";
import { taskState } from "../floor.js";
import { NONE, number } from "../format.js";
import { button, panel, plainRows, table, tag } from "../parts.js";
import { state } from "../state.js";

export const name = "devices";
export const title = "Devices";

function link({ device }) {
  if (device.driver === "timed") return "timed";
  return device.link === "down" ? tag("alarm", "down") : device.link;
}

function pending({ name: resource, task }) {
  const others = state.status.tasks.filter((it) => it.resource === resource).length - 1;
  const more = others > 0 ? `, and ${others} more` : "";
  return task ? `${task.task}, ${taskState(task)}: ${task.op}${purpose(task)}${more}` : NONE;
}

function roundTrip({ device }) {
  const linked = device.driver !== "timed" && device.link === "up";
  return linked ? `${number(device.round_trip_ms, 1)} ms` : NONE;
}

const COLUMNS = [
  ["Device", (it) => button(it.name, () => showDevice(it.name)), "two"],
  ["State", (it) => tag(it.look, it.word), "short"], ["Link", link, "narrow"],
  ["Driver", (it) => it.device.driver, "short optional"],
  ["Pending command", pending], ["Round trip", roundTrip, "number"],
  ["Failures", (it) => number(it.device.failures), "number optional"],
];

export function view() {
  const faults = state.cell.mode === "dry-run" ? [["Emulator", injectButton, "number"]] : [];
  const rows = plainRows([...state.floor.resources.values()]);
  return panel("Devices", null, table("devices", [...COLUMNS, ...faults], rows, "None."));
}
