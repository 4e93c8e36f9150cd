// Lists that hold still. A new row joins at the end. One that has gone stays, greyed, for a moment,
// and for as long as a finger, the mouse or the keyboard is at work in its list.

const LINGER_MS = 1500;
const HANDS_OFF_MS = 4000;

const lists = new Map();
const touched = new Map();

for (const kind of ["pointermove", "pointerdown", "pointerup", "keydown", "wheel"]) {
  const note = ({ target }) => touched.set(listAround(target), performance.now());
  addEventListener(kind, note, { capture: true, passive: true });
}

const listAround = (element) => element?.closest?.("[data-steady]")?.dataset.steady;

/** Gives `{ key, item, gone }` for each row. The list's element has `data-steady` set to `name`. */
export function steady(name, items, keyOf) {
  const now = performance.now();
  const former = lists.get(name);
  const rows = former?.page === location.hash ? former.rows : new Map();
  lists.set(name, { rows, page: location.hash });
  const handsOn =
    now - touched.get(name) < HANDS_OFF_MS ||
    [":active", ".gone :focus-visible"].some((it) => within(name, it));
  for (const item of items) rows.set(keyOf(item), { key: keyOf(item), item, seen: now });
  for (const [key, row] of rows) if (now - row.seen > LINGER_MS && !handsOn) rows.delete(key);
  return [...rows.values()].map((row) => ({ ...row, gone: row.seen !== now }));
}

const within = (name, selector) => document.querySelector(`[data-steady="${name}"] ${selector}`);
