// What the page knows, and asking for it to be drawn again.

export const state = {
  cell: null, // /console/cell
  status: null, // /api/status
  floor: null, // the status, indexed by floor.js
  heard: null, // the date of that status
  stale: false,
};

const painters = [];
let due = false;

export const onPaint = (painter) => painters.push(painter);

export function repaint() {
  if (due) return;
  due = true;
  requestAnimationFrame(() => {
    due = false;
    if (state.status) for (const painter of painters) painter();
  });
}
