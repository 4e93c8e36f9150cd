// Converts a layout's metres to the pixels of the page, and finds room for labels.
// The layout is drawn in pixels, so that its symbols and texts keep their size at any zoom.

import { repaint } from "./state.js";
import { zoomer } from "./zoom.js";

const MARGIN = 36;
const CLOSEST_PX = 260; // between two neighbouring nodes, at the largest zoom
const LONGEST_BAR_PX = 140;
const CELL = 48; // of the grid that finds overlaps

let size = [800, 500]; // of the drawing on the page
const zoomers = new Map(); // by map

/** Draw again if the drawing has not the size that was assumed. */
export function measure(svg) {
  const now = svg && [svg.clientWidth, svg.clientHeight];
  if (!now?.every(Boolean) || String(now) === String(size)) return;
  size = now;
  repaint();
}

/** Return the pixels in one metre when a whole map is in view. */
function fittingScale({ bounds: [left, bottom, right, top], spacing }) {
  const fitting = (pixels, metres) => Math.max(MARGIN, pixels - 2 * MARGIN) / metres;
  return Math.min(fitting(size[0], right - left), fitting(size[1], top - bottom), CLOSEST_PX / spacing);
}

/** Return the present view of a map. `key` changes whenever the map moves on the page. */
export function camera(map) {
  if (!zoomers.has(map)) zoomers.set(map, zoomer(() => [0, 0, ...size], () => CLOSEST_PX / map.spacing / fittingScale(map)));
  const { props, buttons, dragged, zoom, corner } = zoomers.get(map)();
  const [left, bottom, right, top] = map.bounds;
  const [width, height] = size;
  const scale = fittingScale(map) * zoom;
  const [middleX, middleY] = size.map((length, axis) => (0.5 - corner[axis]) * length * zoom);
  return {
    buttons, dragged, scale, size, key: String([size, zoom, corner, map.name]),
    props: { ...props, viewBox: `0 0 ${width} ${height}` },
    point: ({ x, y }) => [middleX + (x - (left + right) / 2) * scale, middleY - (y - (bottom + top) / 2) * scale].map(tenths),
    sees: ([x, y], margin = 0) => x >= margin && y >= margin && x <= width - margin && y <= height - margin,
  };
}

const tenths = (pixels) => Math.round(pixels * 10) / 10;

/** Return the length of the scale bar in metres: 1, 2 or 5 times a power of ten. */
export function barLength(scale) {
  const most = Math.min(LONGEST_BAR_PX, size[0] / 3) / scale;
  const power = 10 ** Math.floor(Math.log10(most));
  return [5, 2, 1].find((digit) => digit * power <= most * (1 + 1e-9)) * power;
}

/** Return a record of the taken parts of the drawing. A box is [left, top, width, height]. */
export function freeSpace() {
  const grid = new Map();
  const overlap = ([x, y, w, h], [u, v, m, n]) => x < u + m && u < x + w && y < v + n && v < y + h;
  const inside = ([x, y, w, h]) => x >= 0 && y >= 0 && x + w <= size[0] && y + h <= size[1];

  function cells([x, y, w, h]) {
    const found = [];
    for (let column = Math.floor(x / CELL); column * CELL < x + w; column++) {
      for (let row = Math.floor(y / CELL); row * CELL < y + h; row++) found.push(`${column} ${row}`);
    }
    return found;
  }

  function take(box) {
    for (const cell of cells(box)) grid.set(cell, [...(grid.get(cell) ?? []), box]);
    return box;
  }

  const isFree = (box) => inside(box) && !cells(box).some((cell) => grid.get(cell)?.some((other) => overlap(box, other)));

  /**
   * Take a free box at one of the distances from a point, and return it. An `urgent` box may cover
   * others. With `cost(box)`, the cheapest box is taken, and without it the first.
   */
  function beside([x, y], [w, h], distances, { urgent = false, cost } = {}) {
    const boxes = distances.flatMap((gap) => [
      [x - w / 2, y - gap - h], [x - w / 2, y + gap], [x + gap, y - h / 2], [x - gap - w, y - h / 2],
      [x + gap, y - gap - h], [x - gap - w, y - gap - h], [x + gap, y + gap], [x - gap - w, y + gap],
    ]).map((corner) => [...corner, w, h]);
    const ranked = cost ? boxes.map((box) => [box, cost(box)]).sort((a, b) => a[1] - b[1]).map(([box]) => box) : boxes;
    const box = ranked.find(isFree) ?? (urgent && ranked.find(inside));
    return box && take(box);
  }

  return { take, beside };
}
