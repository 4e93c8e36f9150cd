// Zooms and pans the drawing: with two fingers or one, with the wheel or a drag, and with keys.

import { h } from "./dom.js";
import { t } from "./i18n.js";
import { repaint } from "./state.js";
import { button } from "./widgets.js";

const STEP = 1.5;
const DRAG_PX = 6; // a shorter move is a click
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

export const clamp = (value, low, high) => Math.min(high, Math.max(low, value));

/**
 * Return a function that gives one drawing's present view, with the `props` of its svg element.
 * `box()` is the whole drawing as [left, top, width, height], and `closest()` is the largest zoom.
 */
export function zoomer(box, closest) {
  let zoom = 1;
  let corner = [0, 0]; // of the visible part, as shares of the whole drawing
  let draggedPx = 0;
  const pointers = new Map(); // the last position of each finger or button that is down

  const largestZoom = () => Math.max(STEP, closest());

  function moveBy(shares) {
    corner = corner.map((share, axis) => clamp(share + shares[axis] / zoom, 0, 1 - 1 / zoom));
    repaint();
  }

  /** Zoom by a factor. The point at `anchor`, in shares of the visible part, stays where it is. */
  function zoomBy(factor, anchor = [0.5, 0.5]) {
    const before = zoom;
    zoom = clamp(zoom * factor, 1, largestZoom());
    moveBy(anchor.map((share) => share * (zoom / before - 1)));
  }

  /** Convert a position in the window to shares of the visible part. */
  function inShares(svg, [clientX, clientY]) {
    const frame = svg.getBoundingClientRect();
    const [, , width, height] = box();
    const scale = Math.min(frame.width / width, frame.height / height);
    return [
      0.5 + (clientX - frame.x - frame.width / 2) / (width * scale),
      0.5 + (clientY - frame.y - frame.height / 2) / (height * scale),
    ];
  }

  function onwheel(event) {
    if (zoom === 1 && event.deltaY >= 0) return; // the page scrolls
    event.preventDefault();
    const notches = clamp(event.deltaMode ? event.deltaY : event.deltaY / 100, -1, 1);
    zoomBy(STEP ** -notches, inShares(event.currentTarget, [event.clientX, event.clientY]));
  }

  function onpointerdown({ isPrimary, button: pressed, pointerId, clientX, clientY }) {
    if (isPrimary) {
      pointers.clear();
      draggedPx = 0;
    }
    if (pressed === 0) pointers.set(pointerId, [clientX, clientY]);
  }

  function onpointermove({ currentTarget: svg, pointerId, buttons, clientX, clientY }) {
    if (!buttons) pointers.delete(pointerId); // the button was released outside the drawing
    if (!pointers.has(pointerId)) return;
    const [from, to] = [pointers.get(pointerId), [clientX, clientY]];
    const distance = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);
    pointers.set(pointerId, to);
    draggedPx += distance(from, to);
    // The drawing then gets the click that ends the drag, so that no dialog of a machine opens.
    if (draggedPx > DRAG_PX && zoom > 1) svg.setPointerCapture(pointerId);
    const [, other] = [...pointers].find(([id]) => id !== pointerId) ?? [];
    if (other) zoomBy(distance(to, other) / distance(from, other) || 1, inShares(svg, other));
    else moveBy(inShares(svg, from).map((share, axis) => share - inShares(svg, to)[axis]));
  }

  const onpointerup = ({ pointerId }) => pointers.delete(pointerId);

  function onkeydown(event) {
    const factor = { "+": STEP, "=": STEP, "-": 1 / STEP, 0: 1 / zoom }[event.key];
    const arrow = zoom > 1 && ARROWS[event.key];
    if (event.ctrlKey || event.metaKey || event.altKey || !(factor || arrow)) return;
    event.preventDefault();
    if (factor) zoomBy(factor);
    else moveBy(arrow.map((way) => way / 5));
  }

  function buttons() {
    const zooming = (symbol, label, factor, off) => button(symbol, () => zoomBy(factor), { off, "aria-label": label, title: label });
    return h("div.buttons.zoom", null,
      zooming("+", t("Zoom in"), STEP, zoom >= largestZoom()),
      zooming("−", t("Zoom out"), 1 / STEP, zoom === 1),
      button(t("Show all"), () => zoomBy(0), { off: zoom === 1 }));
  }

  return () => {
    const [left, top, width, height] = box();
    const viewBox = [left + corner[0] * width, top + corner[1] * height, width / zoom, height / zoom].join(" ");
    const handlers = { onwheel, onkeydown, onpointerdown, onpointermove, onpointerup, onpointercancel: onpointerup };
    const props = { viewBox, tabindex: 0, class: zoom > 1 && "zoomed", ...handlers };
    return { props, buttons: buttons(), zoom, corner, dragged: () => draggedPx > DRAG_PX };
  };
}
