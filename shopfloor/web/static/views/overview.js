// The first view: the figures, the drawing, the alarms and the open orders.

import { alarmPanel } from "../alarms.js";
import { h } from "../dom.js";
import { drawing } from "../drawing.js";
import { tiles } from "../figures.js";
import { t } from "../i18n.js";
import { hasLayout } from "../layout.js";
import { layoutDrawing } from "../layout_drawing.js";
import { panel, plainRows, table } from "../widgets.js";
import { state } from "../state.js";
import { COLUMNS, openOrders } from "./orders.js";

export const name = "overview";
export const title = t("Overview");
export const place = 10;

export function view() {
  const { plant } = state.cell;
  return [
    h("div.floor", null, plant && tiles(3600), h("div.panel.canvas", null, hasLayout() ? layoutDrawing() : drawing())),
    h("aside", null, alarmPanel(), plant && orders()),
  ];
}

function orders() {
  const { floor, completed } = state.status;
  const rows = plainRows(openOrders()?.slice(0, 50) ?? []);
  return panel(t("Orders"), h("span", null, t("{count} open", { count: floor.open_orders }), " · ", t("{count} delivered", { count: completed })),
    table("summary", COLUMNS.slice(0, 3), rows, t("No order is open.")));
}
