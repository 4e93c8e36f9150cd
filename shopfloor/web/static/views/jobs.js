import { showJob } from "../details.js";
import { h } from "../dom.js";
import { NONE, number } from "../format.js";
import { andMore, button, panel, plainRows, table, tag } from "../parts.js";
import { state } from "../state.js";
import { steady } from "../steady.js";

export const name = "jobs";
export const title = "Jobs";

const why = ({ needs, holders }, gone) =>
  gone ? "ended" : needs + (holders.length ? `, held by ${holders.join(", ")}` : "");

const JOBS = [
  ["Job", ({ job }) => button(`Job ${job}`, () => showJob(job)), "one"],
  ["Part", (it) => it.part, "short"], ["Order", (it) => it.order ?? NONE, "short"],
  ["Step", (it) => (it.step ? `${it.step}: ${it.station}` : NONE), "short"],
  ["Is at", (it) => it.where ?? NONE, "short"], ["Waits for", why],
];
const ENTITIES = [
  ["Entity", (it) => it.who], ["Block", (it) => it.block],
  ["Return stack", (it) => it.calls.join(" › ") || NONE, "wraps"], ["Waits for", why, "wraps"],
];
const STORES = [
  ["Part", ([part]) => part], ["In stock", ([, it]) => number(it.stock), "number"],
  ["Cards in use", ([, it]) => number(it.cards), "number"], ["Owed", ([, it]) => number(it.owed), "number"],
];

const WORKERS = [
  ["Name", (it) => it.name], ["With", (it) => (it.job ? `job ${it.job}` : NONE)],
  ["State", (it) => (it.in_service ? "in service" : tag("out", "out of service"))],
];

function lookUp(event) {
  event.preventDefault();
  showJob(event.target.elements.job.valueAsNumber);
}

export function view() {
  const { floor } = state.status;
  if (!floor.jobs) {
    return panel("Entities", `${number(floor.entity_count)} in all`,
      table("entities", ENTITIES, plainRows(floor.entities), "None."));
  }
  const input = h("input", { name: "job", type: "number", min: 1, required: true });
  const form = h("form.buttons", { onsubmit: lookUp },
    h("label.inline", null, "Job number", input), h("button", null, "Why does it wait?"));
  return [
    panel("Jobs", form, table("jobs", JOBS, steady("jobs", floor.jobs, (it) => it.job), "None."),
      andMore(floor.open_jobs - floor.jobs.length)),
    panel("Stores", null, table("stores", STORES, plainRows(Object.entries(floor.stores)), "None.")),
    floor.resources?.length > 0 &&
      panel("Workers and tools", null, table("workers", WORKERS, plainRows(floor.resources))),
  ];
}
