// The live drawing of the cell. The daemon gives the positions, and this module shows the states.

import { showDevice, showJob } from "./details.js";
import { h } from "./dom.js";
import { t, translated } from "./i18n.js";
import { sign } from "./widgets.js";
import { state } from "./state.js";
import { background, reservations, vehicles } from "./transport.js";
import { zoomer } from "./zoom.js";

const SLOT = 13;
export const PITCH = 2 * SLOT + 4; // of the discs in a row
const MOST_SQUEEZE = 1.7;
const LARGEST_SCALE = 2;
const NARROWEST = 200; // of the visible part, in the drawing's pixels
const offsets = new Map(); // each carousel's last known offset, since it has none while it turns

const present = zoomer(() => state.cell.drawing.box, () => state.cell.drawing.box[2] / NARROWEST);

export const jobDigits = (job) => (job < 1000 ? String(job) : `·${String(job).slice(-3)}`);
export const at = ([x, y]) => ({ transform: `translate(${x}px, ${y}px)` });

/** Return the whole drawing. */
export function drawing() {
  const { box, stations } = state.cell.drawing;
  const { props, buttons } = present();
  const style = { maxWidth: `${box[2] * LARGEST_SCALE}px` };
  const label = t("A drawing of the cell. The Jobs and Devices views show the same data in tables.");
  const keys = t("The keys + and − zoom, the arrow keys move, and 0 shows all.");
  return [
    h("svg.drawing", { ...props, role: "img", "aria-label": `${label} ${keys}`, style },
      background(), reservations(), stations.map(station), vehicles()),
    buttons,
  ];
}

/** Return a text element with room for so many letters. A long text is squeezed, and a very long one is also cut. */
function fitted(selector, props, text, letters, letterPx = 8) {
  const [all, most] = [[...text], Math.floor(letters * MOST_SQUEEZE)];
  const cut = all.length > most ? `${all.slice(0, most - 1).join("")}…` : text;
  const squeezed = all.length > letters && { textLength: letters * letterPx, lengthAdjust: "spacingAndGlyphs" };
  return h(selector, { ...props, ...squeezed }, cut, cut !== text && h("title", null, text));
}

function station({ name, at: corner, size: [width, height], machines, carousels }) {
  const queue = state.status.floor.stations?.[name]?.queue;
  const queued = queue ? t("{count} queued", { count: queue }) : "";
  return h("g.station", { key: name, style: at(corner) },
    h("rect.card", { width, height, rx: 6 }),
    fitted("text.name", { x: 11, y: 22 }, name, Math.floor((width - 20 - 7 * queued.length) / 9), 9),
    h("text.note.end", { x: width - 10, y: 22 }, queued),
    machines.map((layout) => machine(layout, machines.length > 1)), carousels.map(carousel));
}

function machine({ name, at: corner, size: [width, height], discs: room }, numbered) {
  if (!state.floor.resources.has(name)) {
    const [x, y] = [corner[0] + width / 2, corner[1] + height / 2];
    return h("text.note.middle", { key: name, x, y }, t("no process step"));
  }
  const { look, word, unit, task, progress } = state.floor.resources.get(name);
  const jobs = unit?.jobs ?? [];
  const what = jobs.length ? (state.floor.jobs.get(jobs[0])?.part ?? "") : translated(task?.for ?? "");
  const own = name.slice(name.lastIndexOf(".") + 1);
  return h("g.machine", { key: name, class: look, style: at(corner), onclick: () => showDevice(name) },
    h("title", null, `${name}: ${word}`),
    h("rect.body", { width, height, rx: 4 }),
    fitted("text.word", { x: 8, y: 19 }, sign(look) + word, numbered && !sign(look) ? 13 : 15),
    numbered && !sign(look) && h("text.note.end", { x: width - 6, y: 18 }, own),
    h("g", { style: at([21, 38]) }, discs(jobs, room, Math.floor(width / PITCH), unit?.finished)),
    jobs.length < 2 && caption(what, jobs.length ? 40 : 8, width),
    progress != null && h("rect.progress", { x: 4, y: height - 8, height: 4, width: (width - 8) * progress }));
}

/** Return the text in a machine, such as the name of its part. A long text has two smaller lines. */
function caption(text, x, width) {
  const [letters, room] = [[...text], width - x - 6];
  if (letters.length * 8 <= room) return h("text.what", { x, y: 43 }, text);
  const half = Math.ceil(letters.length / 2);
  const lines = letters.length * 6.2 <= room ? [letters] : [letters.slice(0, half), letters.slice(half)];
  const y = (row) => 42 + 13 * (row - (lines.length - 1) / 2);
  return lines.map((line, row) => fitted("text.what.small", { x, y: y(row) }, line.join(""), Math.floor(room / 6.2), 6.2));
}

/** Return the discs of these jobs, in rows. If they outnumber the `room`, its last place counts the rest. */
export function discs(jobs, room, across, finished) {
  const shown = jobs.length > room ? jobs.slice(0, room - 1) : jobs;
  const rest = jobs.length > room && h("text.middle.word", null, `+${jobs.length - shown.length}`);
  const placed = (item, index) => h("g", { style: at([(index % across) * PITCH, Math.floor(index / across) * PITCH]) }, item);
  return [...shown.map((job) => disc(job, job === finished)), rest].filter(Boolean).map(placed);
}

/** Return the numbered disc that shows a job. */
function disc(job, finished) {
  const onclick = (event) => {
    event.stopPropagation();
    showJob(job);
  };
  const digits = jobDigits(job);
  return h("g.job", { onclick, class: finished && "finished" },
    h("title", null, `${t("job {job}", { job })} ${state.floor.jobs.get(job)?.part ?? ""}`),
    h("circle", { r: SLOT }), h("text", { class: digits.length > 2 && "long" }, digits));
}

function carousel({ name, label, at: centre, radius, slots }) {
  const { look, word } = state.floor.resources.get(`${name}.1`);
  const now = state.status.floor.carousels[name];
  offsets.set(name, now.offset ?? offsets.get(name) ?? 0);
  const slot = (job, index) => {
    const angle = (2 * Math.PI * (index + offsets.get(name))) / slots;
    const kept = now.reserved[index] && "kept";
    return h("g.moves", { style: at([radius * Math.sin(angle), -radius * Math.cos(angle)]) },
      job ? disc(job) : h("circle.slot", { r: SLOT - 2, class: kept }));
  };
  const count = `${now.slots.filter(Boolean).length}/${now.slots.length}`;
  const wrong = sign(look).trim();
  return h("g.carousel", { key: name, class: look, style: at(centre), onclick: () => showDevice(`${name}.1`) },
    h("title", null, `${name}: ${word}`),
    h("circle.body", { r: radius + SLOT + 2 }),
    slots > 0 && now.slots.map(slot),
    h("text.middle", { class: wrong ? "sign" : "note" }, wrong || label || (radius > 26 && count)));
}
