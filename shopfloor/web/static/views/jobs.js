// The view that lists the jobs and what they wait for, the stores, and the workers and tools.

import { showJob, waitsFor } from "../details.js";
import { h } from "../dom.js";
import { NONE, number } from "../format.js";
import { t, translated } from "../i18n.js";
import { andMore, button, panel, plainRows, table, tag } from "../widgets.js";
import { state } from "../state.js";
import { stableRows } from "../stable_rows.js";

export const name = "jobs";
export const title = t("Jobs");
export const place = 50;

const why = (waiting, gone) => (gone ? t("ended") : waitsFor(waiting));

const JOBS = [
  [t("Job"), ({ job }) => button(t("Job {job}", { job }), () => showJob(job)), "one"],
  [t("Part"), (job) => job.part, "short"], [t("Order"), (job) => job.order ?? NONE, "short"],
  [t("Step"), (job) => (job.step ? `${job.step}: ${job.station}` : NONE), "short"],
  [t("Location"), (job) => job.where ?? NONE, "short"], [t("Waits for"), why, "wraps"],
];
const PIECES = [t("Pieces"), ({ pieces, pieces_done }) => (pieces_done ? t("{done} of {pieces} done", { done: pieces_done, pieces }) : number(pieces)), "short"];
const ENTITIES = [
  [t("Entity"), (entity) => entity.who], [t("Block"), (entity) => entity.block],
  [t("Return stack"), (entity) => entity.calls.join(" › ") || NONE, "wraps"], [t("Waits for"), why, "wraps"],
];
const STORES = [
  [t("Part"), ([part]) => part], [t("In stock"), ([, store]) => number(store.stock), "number"],
  [t("Cards in use"), ([, store]) => number(store.cards), "number"], [t("Owed"), ([, store]) => number(store.owed), "number"],
];

const WORKERS = [
  [t("Name"), (worker) => worker.name], [t("Used by"), (worker) => (worker.job ? t("job {job}", worker) : (worker.machine ?? NONE))],
  [t("State"), (worker) => (worker.in_service ? (worker.closed ? translated(worker.closed) : t("in service")) : tag("out", t("out of service")))],
];

function lookUp(event) {
  event.preventDefault();
  showJob(event.target.elements.job.valueAsNumber);
}

export function view() {
  const { floor } = state.status;
  if (!floor.jobs) {
    return panel(t("Entities"), t("{count} in all", { count: floor.entity_count }),
      table("entities", ENTITIES, plainRows(floor.entities), t("There are no entities.")));
  }
  const input = h("input", { name: "job", type: "number", min: 1, required: true });
  const form = h("form.buttons", { onsubmit: lookUp },
    h("label.inline", null, t("Job number"), input), h("button", null, t("Why does this job wait?")));
  const columns = floor.jobs.some((job) => job.pieces > 1) ? [...JOBS.slice(0, 3), PIECES, ...JOBS.slice(3)] : JOBS;
  return [
    panel(t("Jobs"), form, table("jobs", columns, stableRows("jobs", floor.jobs, (job) => job.job), t("There are no jobs.")),
      andMore(floor.open_jobs - floor.jobs.length)),
    panel(t("Stores"), null, table("stores", STORES, plainRows(Object.entries(floor.stores)), t("There are no stores."))),
    floor.resources?.length > 0 &&
      panel(t("Workers and tools"), null, table("workers", WORKERS, plainRows(floor.resources))),
  ];
}
