// The live drawing of a layout, to scale. It shows one map at a time.
// A label is left out if it has no room, and the labels of alarms get their room first.

import { camera, freeSpace, measure } from "./camera.js";
import { showDevice } from "./details.js";
import { h } from "./dom.js";
import { at, jobDigits } from "./drawing.js";
import { t, translated } from "./i18n.js";
import { batteryText, closedLines, nodes, shortName } from "./layout.js";
import { showEdge, showNode, showStation } from "./layout_details.js";
import { SHAPES, distance, ground, markRadius, nearest, pointOf, scaleBar } from "./layout_floor.js";
import { repaint, state } from "./state.js";
import { sign } from "./widgets.js";
import { clamp } from "./zoom.js";

const LOOKS = ["alarm", "warning", "out", "busy", "idle"]; // the most urgent is first
const LINE = 16; // the height of a label's line
const MACHINE = 30; // the width of a machine in a station's label
const MOST_MACHINES = 4;
const LEADERS_PX = [4, 26, 56, 96]; // from a station to its label
const AREA_A_STATION = 24_000; // with fewer square pixels, a label has only the name
const FURTHER_LABELS = 3; // for the other nodes of a station; these have only its name
const QUEUE = "≡";
const MOST_LETTERS = 34;
const SMALLEST_WITH_NUMBER = 9; // the radius of a vehicle
const CLOSEST_NAMES_PX = 60; // nodes that are closer to each other have no labels

let shown; // the map
let lastKey; // of the camera
let pointedAt; // the vehicle whose route stands out
let pen;

const byUrgency = (a, b) => LOOKS.indexOf(a.look) - LOOKS.indexOf(b.look);
const shortened = (text) => ([...text].length > MOST_LETTERS ? `${[...text].slice(0, MOST_LETTERS - 1).join("")}…` : text);

function widthOf(text, weight = 700) {
  pen ??= Object.assign(document.createElement("canvas").getContext("2d"), { family: getComputedStyle(document.body).fontFamily });
  pen.font = `${weight} 12px ${pen.family}`;
  return Math.ceil(pen.measureText(text).width);
}

/** Return a click handler that keeps the click from the floor below. */
const opens = (show, name) => (event) => {
  event.stopPropagation();
  show(name);
};

/** Return the drawing, with its legend and its buttons. */
export function layoutDrawing() {
  const map = (shown ??= state.cell.drawing.maps[0]);
  const [view, space] = [camera(map), freeSpace()];
  const still = lastKey === view.key;
  lastKey = view.key;
  queueMicrotask(() => measure(document.querySelector(".layout")));

  const [bar, r] = [scaleBar(view, space), markRadius(map, view)];
  const radius = clamp(0.42 * map.spacing * view.scale, state.status.floor.vehicles.length > 30 ? 5 : 10, 15);
  const fleet = vehiclesOn(map).map((vehicle) => ({ ...vehicle, point: position(vehicle, map, view) }));
  const vehicles = fleet.filter(({ point }) => view.sees(point, radius));
  const stations = stationsOn(map).map((station) => ({ ...station, points: station.served.map((name) => pointOf(view, name)).filter((point) => view.sees(point, r)) }))
    .filter(({ points }) => points.length);
  const around = ([x, y], reach) => space.take([x - reach, y - reach, 2 * reach, 2 * reach]);

  // The stations' labels take their room before the vehicles do, so that they do not jump about.
  for (const { points } of stations) for (const point of points) around(point, radius);
  const { drawn, hidden } = ground(map, view);
  const brief = stations.length * AREA_A_STATION > view.size[0] * view.size[1];
  const cards = stations.toSorted((a, b) => (b.look === "alarm") - (a.look === "alarm")).map((station) => stationLabel(station, space, radius, hidden, brief));
  const further = stations.flatMap((station) => station.points.slice(1, 1 + FURTHER_LABELS).map((point) => ({ name: station.name, machines: [], queue: station.queue, points: [point] })));
  const furtherCards = further.map((station) => h("g", null, stationLabel(station, space, radius, hidden, true)));
  for (const { point } of vehicles) around(point, radius);
  const callouts = vehicles.toSorted(byUrgency).map((vehicle) => callout(vehicle, space, radius));

  const label = t("A drawing of the layout. The Vehicles view shows the same data in tables.");
  const keys = `${t("The keys + and − zoom, the arrow keys move, and 0 shows all.")} ${t("Enter opens the node in the middle.")}`;
  const [left, bottom, right, top] = map.bounds;
  const style = { aspectRatio: clamp((right - left) / (top - bottom) || 1, 0.8, 2) };
  return [
    h("svg.drawing.layout", { ...view.props, ...handlers(map, view), role: "img", "aria-label": `${label} ${keys}`, style },
      drawn, fleet.map((vehicle) => ways(vehicle, map, view, radius)), nodeNames(map, view, space, r), cards, furtherCards,
      closedEdges(map, view, r), stations.map((station) => stationMark(station, r)),
      vehicles.map((vehicle) => vehicleMark(vehicle, radius, still)), callouts, bar),
    h("div.under-layout", null, legend(map), mapChoice(), view.buttons),
  ];
}

function handlers(map, view) {
  function onclick({ currentTarget, clientX, clientY }) {
    if (view.dragged()) return;
    const frame = currentTarget.getBoundingClientRect();
    const { node, onNode, line } = nearest(map, view, [clientX - frame.x, clientY - frame.y]);
    if (onNode) showNode(node);
    else if (line) showEdge(line);
  }

  function onkeydown(event) {
    if (event.key !== "Enter") return view.props.onkeydown(event);
    event.preventDefault();
    showNode(nearest(map, view, view.size.map((length) => length / 2)).node);
  }

  return { onclick, onkeydown };
}

const vehiclesOn = (map) =>
  state.status.floor.vehicles.filter((unit) => nodes().get(unit.at)?.map === map).map((unit) => state.floor.resources.get(unit.name));

function stationsOn(map) {
  return map.stations.map(([name, served]) => {
    const { queue, machines: units } = state.status.floor.stations[name];
    const machines = units.map((unit) => state.floor.resources.get(unit.name)).filter(Boolean);
    return { name, served, queue, machines, look: machines.toSorted(byUrgency)[0]?.look ?? "idle" };
  });
}

/** Return the choice of the map. It marks each map that has an alarm. */
function mapChoice() {
  const { maps } = state.cell.drawing;
  const onchange = ({ target }) => {
    shown = maps[target.selectedIndex];
    repaint();
  };
  const option = (map) => {
    const vehicles = vehiclesOn(map);
    const alarm = [...vehicles, ...stationsOn(map)].some(({ look }) => look === "alarm");
    const count = t("{count} vehicle|{count} vehicles", { count: vehicles.length });
    return h("option", { selected: map === shown }, `${alarm ? sign("alarm") : ""}${shortened(map.name)} (${count})`);
  };
  return maps.length > 1 && h("select", { "aria-label": t("Map"), onchange }, maps.map(option));
}

/** Return where to draw a vehicle. Between its reports, the task's progress gives the position. */
function position({ unit, task, progress, look }, map, view) {
  const [here, next] = [nodes().get(unit.at), nodes().get(unit.reserved[0])];
  const share = look === "busy" && task?.op === "move" && next?.map === map ? (progress ?? 0) : 0;
  return view.point(share ? { x: here.x + share * (next.x - here.x), y: here.y + share * (next.y - here.y) } : here);
}

/** Return a vehicle's released nodes and its planned route, as far as they are on this map. */
function ways({ name, unit, point }, map, view, radius) {
  const onMap = (node) => nodes().get(node)?.map === map;
  const stroke = (way) => way.map((node, index) => (onMap(node) ? `${index && onMap(way[index - 1]) ? "L" : "M"}${pointOf(view, node)}` : "")).join("");
  const [held, route] = [[unit.at, ...unit.reserved], unit.route ?? []];
  return h("g.ways", { key: name, class: name === pointedAt && "pointed" },
    h("path.route", { d: stroke([held.at(-1), ...route]) }),
    h("path.released", { d: stroke(held).replace(/^M[^LM]*/, `M${point}`), "stroke-width": 0.7 * radius }));
}

function closedEdges(map, view, r) {
  const ends = closedLines().map((line) => line.slice(0, 2).filter((name) => nodes().get(name).map === map).map((name) => pointOf(view, name)));
  const drawn = ends.filter((points) => points.length).map(([a, b = a]) => [a, b]);
  const crosses = drawn.map(([[x, y], [u, v]]) => SHAPES.cross([(x + u) / 2, (y + v) / 2], Math.max(5, 0.8 * r))).join("");
  return drawn.length > 0 && h("g.closed-edges", null,
    h("path.band", { d: drawn.map(([a, b]) => `M${a}L${b}`).join("") + crosses }), h("path.cross", { d: crosses }));
}

const stationMark = ({ name, look, points }, r) =>
  h("g.stop", { key: name, class: look }, h("title", null, name),
    h("path.body", { d: points.map((point) => SHAPES.square(point, look === "alarm" ? Math.max(r, 7) : r)).join("") }));

/** Return a station's name, above a box for each machine and its queue. A `brief` label has only the name. */
function stationLabel({ name, look, queue, machines, points: [point] }, space, radius, hidden, brief) {
  const most = brief && look !== "alarm" ? 0 : MOST_MACHINES;
  const listed = (machines.length > most ? machines.toSorted(byUrgency) : machines).slice(0, most);
  const rest = listed.length && machines.length - listed.length;
  // The label has room for a queue even while there is none, so that it keeps its place.
  const rowPx = listed.length && listed.length * (MACHINE + 2) + (rest ? MACHINE : 0) + widthOf(QUEUE + Math.max(10, queue), 400);
  const [width, height] = [Math.max(widthOf(shortened(name)), rowPx) + 10, listed.length ? 2 * LINE + 10 : LINE + 4];
  const pinOf = ([x, y]) => [clamp(point[0], x, x + width), clamp(point[1], y, y + height)];
  const cost = (box) => hidden(box) + distance(point, pinOf(box)) / 2;
  const box = space.beside(point, [width, height], LEADERS_PX.map((gap) => radius + gap), { urgent: look === "alarm", cost });
  return box && h("g.station", { key: name, onclick: opens(showStation, name) },
    h("title", null, `${name}: ${t("{count} queued", { count: queue })}`),
    h("path.leader", { d: `M${pinOf(box)}L${point}` }),
    h("g", { style: at(box) },
      h("rect.card", { width, height, rx: 4 }), h("text.word", { x: 5, y: 14 }, shortened(name)),
      listed.map(machineBox), rest > 0 && h("text", { x: 6 + listed.length * (MACHINE + 2), y: 33 }, `+${rest}`),
      listed.length > 0 && queue > 0 && h("text.end", { x: width - 5, y: 33 }, QUEUE + queue)));
}

function machineBox({ name, look, word, unit, progress }, index) {
  const [job] = unit?.jobs ?? [];
  return h("g.machine", { key: name, class: look, style: at([5 + index * (MACHINE + 2), LINE + 3]), onclick: opens(showDevice, name) },
    h("title", null, `${name}: ${word}`), h("rect.body", { width: MACHINE, height: 19, rx: 3 }),
    h("text.middle", { x: MACHINE / 2, y: 9 }, sign(look).trim() || (job && jobDigits(job))),
    progress != null && h("rect.progress", { x: 1, y: 15.5, height: 3, width: (MACHINE - 2) * progress }));
}

/** Return a vehicle. It is dark if it is loaded, and has its battery as a bar below it. */
function vehicleMark({ name, look, word, unit, point }, radius, still) {
  const pointAt = (vehicle) => () => {
    pointedAt = vehicle;
    repaint();
  };
  const classes = [look, still && "moves", unit.loaded && "loaded", unit.held_up && "held-up"].filter(Boolean).join(" ");
  const facts = [word, ...unit.jobs.map((job) => t("job {job}", { job })), unit.battery != null && batteryText(unit)];
  const large = radius >= SMALLEST_WITH_NUMBER;
  return h("g.vehicle", { key: name, class: classes, style: at(point), onclick: opens(showDevice, name), onpointerenter: pointAt(name), onpointerleave: pointAt(null) },
    h("title", null, `${name}: ${facts.filter(Boolean).join(", ")}`),
    unit.held_up && h("circle.ring", { r: radius + 3.5 }), h("circle.body", { r: radius }),
    large && h("text.middle.word", null, shortName(name).slice(1)),
    large && unit.battery != null && h("g.battery", { style: at([-radius, radius + 2]) },
      h("rect", { width: 2 * radius, height: 5 }), h("rect.level", { width: (2 * radius * unit.battery) / 100, height: 5 })));
}

/** Return the text beside a vehicle: what is wrong, what it waits for, or which job it carries. */
function callout({ name, unit, point, warned, ...condition }, space, radius) {
  const { look, word } = warned && !sign(condition.look) ? { look: "warning", word: translated("vehicle warning") } : condition;
  const usual = unit.charging ? batteryText(unit) : unit.loaded && t("job {job}", { job: unit.jobs[0] });
  const says = sign(look) ? word : unit.held_up ? waitText(unit) : radius >= SMALLEST_WITH_NUMBER && usual;
  if (!says) return null;
  const text = `${sign(look)}${shortName(name)}: ${says}`;
  const [width, gap] = [widthOf(shortened(text)) + 8, radius + (unit.battery == null ? 4 : 8)];
  const box = space.beside(point, [width, LINE], [gap], { urgent: Boolean(sign(look)) });
  return box && h("g.callout", { key: name, class: sign(look) ? look : unit.held_up && "held-up", style: at(box), onclick: opens(showDevice, name) },
    h("rect.body", { width, height: LINE, rx: 3 }), h("text", { x: 4, y: 12 }, shortened(text)));
}

/** Name the vehicle that holds the next node, or else give the daemon's own explanation. */
function waitText({ name, route, needs }) {
  const holder = state.status.floor.vehicles.find((other) => other.name !== name && [other.at, ...other.reserved].includes(route[0]));
  return t("waits for {what}", { what: holder ? shortName(holder.name) : (route[0] ?? translated(needs)) });
}

function nodeNames(map, view, space, r) {
  if (map.spacing * view.scale < CLOSEST_NAMES_PX) return null;
  return h("g.node-names", null, map.nodes.map(([name]) => {
    const point = pointOf(view, name);
    const box = view.sees(point) && !nodes().get(name).stations.includes(name) && space.beside(point, [widthOf(shortened(name), 400), LINE - 2], [r]);
    return box && h("text", { key: name, x: box[0], y: box[1] + 11 }, shortened(name));
  }));
}

function legend(map) {
  const middle = [11, 9];
  const { vehicles } = state.status.floor;
  const vehicle = (kind, ...more) => h("g.vehicle", { class: kind, style: at(middle) }, ...more, h("circle.body", { r: 5 }));
  const place = (selector, shape) => [h("path.place", { d: SHAPES.dot(middle, 7) }), h(selector, { d: shape(middle, 7) })];
  const entries = [
    [t("two-way"), h("path.two-way", { d: "M1 9h20", "stroke-width": 4 }), map.lines.some((line) => line[2])],
    [t("one-way"), [h("path.one-way", { d: "M1 9h20" }), h("path.head", { d: SHAPES.arrow([1, 9], [21, 9], 5) })], map.lines.some((line) => !line[2])],
    [t("closed##edge"), h("g.closed-edges", null, ["path.band", "path.cross"].map((part) => h(part, { d: SHAPES.cross(middle, 5) }))), true],
    [t("station##in a legend"), h("g.stop", null, h("path.body", { d: SHAPES.square(middle, 6) })), map.stations.length],
    [t("queue##in a legend"), h("text.middle", { x: 11, y: 9 }, QUEUE), map.stations.length],
    [t("parking"), place("path.letter", SHAPES.parking), map.parking.length],
    [t("charger"), place("path.bolt", SHAPES.bolt), map.chargers.length],
    [t("to another map"), h("path.place", { d: SHAPES.exit(middle, 5) }), map.exits.length],
    [t("empty vehicle"), vehicle(), true], [t("loaded"), vehicle("loaded"), true],
    [t("waiting"), vehicle("held-up", h("circle.ring", { r: 8 })), vehicles.length > 1],
    [t("released"), h("path.released", { d: "M5 9h12", "stroke-width": 7 }), true], [t("planned"), h("path.route", { d: "M1 9h20" }), true],
  ];
  return h("ul.layout-legend", { "aria-label": t("Legend") }, entries.map(([text, symbol, used]) =>
    Boolean(used) && h("li", null, h("svg.drawing", { viewBox: "0 0 22 18", "aria-hidden": true }, symbol), text)));
}
