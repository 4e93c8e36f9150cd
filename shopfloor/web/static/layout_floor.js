// The fixed parts of a layout's drawing: its edges, its nodes and the scale bar.
// Thousands of edges are a few paths, so that the page stays quick.

import { barLength } from "./camera.js";
import { h } from "./dom.js";
import { decimal } from "./format.js";
import { nodes } from "./layout.js";
import { clamp } from "./zoom.js";

const SHORTEST_FOR_ARROW_PX = 14;
const CLOSEST_DOTS_PX = 12;
const NEAR_PX = 16; // a click that is further from an edge means nothing
const CELL_PX = 10; // of the grid that notes where edges are
const MOST_STEPS = 500; // along one edge, for that grid

let last = {};

/** The outline of each kind of node, around a point and with a radius. */
export const SHAPES = {
  dot: ([x, y], r) => `M${x - r} ${y}a${r} ${r} 0 1 0 ${2 * r} 0a${r} ${r} 0 1 0 ${-2 * r} 0`,
  square: ([x, y], r) => `M${x - r} ${y - r}h${2 * r}v${2 * r}h${-2 * r}z`,
  exit: ([x, y], r) => `M${x} ${y - 1.4 * r}l${1.4 * r} ${1.4 * r}l${-1.4 * r} ${1.4 * r}l${-1.4 * r} ${-1.4 * r}z`,
  parking: ([x, y], r) => `M${x - 0.3 * r} ${y + 0.6 * r}v${-1.2 * r}h${0.4 * r}a${0.33 * r} ${0.33 * r} 0 0 1 0 ${0.66 * r}h${-0.4 * r}`,
  bolt: ([x, y], r) => `M${x + 0.25 * r} ${y - 0.8 * r}l${-0.75 * r} ${0.95 * r}h${0.45 * r}l${-0.2 * r} ${0.65 * r}l${0.75 * r} ${-0.95 * r}h${-0.45 * r}z`,
  cross: ([x, y], r) => `M${x - r} ${y - r}l${2 * r} ${2 * r}m0 ${-2 * r}l${-2 * r} ${2 * r}`,
  arrow([x, y], [u, v], r) {
    const length = Math.hypot(u - x, v - y);
    const [dx, dy, mx, my] = [((u - x) * r) / length, ((v - y) * r) / length, (x + u) / 2, (y + v) / 2];
    return `M${mx + dx} ${my + dy}L${mx - dx - 0.8 * dy} ${my - dy + 0.8 * dx}L${mx - dx + 0.8 * dy} ${my - dy - 0.8 * dx}z`;
  },
};

export const markRadius = (map, view) => clamp(0.28 * map.spacing * view.scale, 3, 9);
export const pointOf = (view, name) => view.point(nodes().get(name));
export const distance = ([x, y], [u, v]) => Math.hypot(u - x, v - y);

/**
 * Return the `drawn` edges and nodes, and `hidden(box)`, the length of the edges that a box would
 * hide. Both are computed again only when the map has moved.
 */
export function ground(map, view) {
  if (last.key !== view.key) {
    const ends = map.lines.map(([from, to, twoWay]) => [pointOf(view, from), pointOf(view, to), twoWay]);
    const lines = ends.filter(([a, b]) => crosses(view, a, b));
    last = { key: view.key, drawn: drawGround(map, view, lines), hidden: hiding(view, lines) };
  }
  return last;
}

function hiding({ size }, lines) {
  const [columns, rows] = size.map((length) => Math.ceil(length / CELL_PX));
  const used = new Uint8Array(columns * rows);
  const cell = (x, y) => (x >= 0 && x < size[0] ? Math.floor(y / CELL_PX) * columns + Math.floor(x / CELL_PX) : -1);
  for (const [[x, y], [u, v]] of lines) {
    const steps = clamp(Math.ceil(distance([x, y], [u, v]) / CELL_PX), 1, MOST_STEPS);
    for (let step = 0; step <= steps; step++) used[cell(x + ((u - x) * step) / steps, y + ((v - y) * step) / steps)] = 1;
  }
  return ([left, top, width, height]) => {
    let count = 0;
    for (let x = left; x < left + width + CELL_PX; x += CELL_PX) {
      for (let y = top; y < top + height + CELL_PX; y += CELL_PX) count += used[cell(x, y)] ?? 0;
    }
    return count * CELL_PX;
  };
}

function drawGround(map, view, lines) {
  const [r, stepPx] = [markRadius(map, view), map.spacing * view.scale];
  const point = (name) => pointOf(view, name);
  const marks = (selector, names, shape, radius = r) =>
    h(selector, { d: names.map(point).filter((at) => view.sees(at, -2 * r)).map((at) => shape(at, radius)).join("") });
  const [twoWay, oneWay] = [true, false].map((kind) => lines.filter((line) => line[2] === kind));
  const strokes = (some) => some.map(([a, b]) => `M${a}L${b}`).join("");
  const arrows = oneWay.filter(([a, b]) => distance(a, b) >= SHORTEST_FOR_ARROW_PX).map(([a, b]) => SHAPES.arrow(a, b, clamp(distance(a, b) / 7, 3, 6)));
  const exits = map.exits.flatMap((line) => line.slice(0, 2)).filter((name) => nodes().get(name).map === map);
  const parking = map.parking.filter((name) => !nodes().get(name).charger);
  return h("g", null,
    h("path.two-way", { d: strokes(twoWay), "stroke-width": clamp(stepPx / 10, 1, 4.5) }),
    h("path.one-way", { d: strokes(oneWay) }), h("path.head", { d: arrows.join("") }),
    stepPx >= CLOSEST_DOTS_PX && marks("path.node", map.nodes.map(([name]) => name), SHAPES.dot, r / 2),
    marks("path.place", exits, SHAPES.exit), marks("path.place", [...parking, ...map.chargers], SHAPES.dot),
    marks("path.letter", parking, SHAPES.parking), marks("path.bolt", map.chargers, SHAPES.bolt));
}

/** Tell whether a line may be in view. */
const crosses = ({ size }, a, b) => size.every((length, axis) => Math.max(a[axis], b[axis]) >= 0 && Math.min(a[axis], b[axis]) <= length);

/** Return the scale bar, and keep its place free of labels. */
export function scaleBar({ scale, size: [, height] }, space) {
  const metres = barLength(scale);
  space.take([0, height - 30, metres * scale + 20, 30]);
  return h("g.scale", null,
    h("path", { d: `M10 ${height - 14}v6h${metres * scale}v-6` }),
    h("text", { x: 15, y: height - 14 }, `${decimal(metres)} m`));
}

/** Return the `node` that is nearest to a point of the drawing, and the `line` or the node that a click there means. */
export function nearest(map, view, at) {
  const least = (items, measure) => items.reduce((best, item) => (measure(item) < best[1] ? [item, measure(item)] : best), [null, Infinity]);
  const [[node], toNode] = least(map.nodes, ([name]) => distance(at, pointOf(view, name)));
  const [line, toLine] = least(map.lines, ([from, to]) => distanceToLine(at, pointOf(view, from), pointOf(view, to)));
  const onNode = toNode <= clamp(0.3 * map.spacing * view.scale, 3, NEAR_PX) || (toNode <= NEAR_PX && toNode <= toLine + 0.5);
  return { node, onNode, line: !onNode && toLine <= NEAR_PX && line };
}

function distanceToLine([x, y], [ax, ay], [bx, by]) {
  const share = clamp(((x - ax) * (bx - ax) + (y - ay) * (by - ay)) / ((bx - ax) ** 2 + (by - ay) ** 2) || 0, 0, 1);
  return distance([x, y], [ax + share * (bx - ax), ay + share * (by - ay)]);
}
