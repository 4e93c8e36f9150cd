// The page's state, and the scheduling of redraws.

export const state = {
  cell: null, // /console/cell
  status: null, // /api/status
  floor: null, // the status, indexed by floor.js
  receivedAt: null, // when that status arrived
  stale: false, // true while no new status arrives
  cause: null, // the daemon's reason for that, if it gave one
};

const painters = [];
let due = false;

export const onPaint = (painter) => painters.push(painter);

/** Draw the page again in the next animation frame. */
export function repaint() {
  if (due) return;
  due = true;
  requestAnimationFrame(() => {
    due = false;
    if (state.status) for (const painter of painters) painter();
  });
}
