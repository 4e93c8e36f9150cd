// The console's entry point. Each new status goes into `state`, and the page is then drawn again.
// To add a view, write a module in views/ that exports `name`, `title` and `view()`, and list it in
// VIEWS.

import { h, patch } from "./dom.js";
import { header } from "./header.js";
import { follow } from "./status_stream.js";
import { onPaint, repaint, state } from "./state.js";
import * as acts from "./views/acts.js";
import * as alarms from "./views/alarms.js";
import * as devices from "./views/devices.js";
import * as forecast from "./views/forecast.js";
import * as history from "./views/history.js";
import * as jobs from "./views/jobs.js";
import * as orders from "./views/orders.js";
import * as overview from "./views/overview.js";

const VIEWS = [overview, alarms, orders, forecast, jobs, devices, history, acts];

onPaint(() => {
  const { cell, stale } = state;
  const views = VIEWS.filter((view) => cell.plant || !view.needsPlant);
  const shown = views.find((view) => `#${view.name}` === location.hash) ?? overview;
  const title = `${stale ? "STALE · " : ""}${cell.name} · ${cell.mode.toUpperCase()}`;
  if (document.title !== title) document.title = title;
  document.body.className = `in-${cell.mode}${stale ? " stale" : ""}`;
  patch(document.getElementById("page"),
    header(views, shown), h("main", { key: shown.name, class: `${shown.name}-view` }, safely(shown)));
});

/** Draw a view. Its failure must not freeze the header, which shows alarms and a lost connection. */
function safely({ view }) {
  try {
    return view();
  } catch (error) {
    reportError(error);
    return h("p.refused", null, `▲ This view has failed. Please report this bug: ${error}`);
  }
}

addEventListener("hashchange", repaint);
follow();
