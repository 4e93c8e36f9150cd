// The part of the upload panel in which a user chooses the columns and the rows of a file. Its
// choices are the parameters `column` and `only` of the upload.

import { h } from "./dom.js";

const COLUMNS = {
  id: "Order", part: "Part", quantity: "Quantity", quantity_done: "Quantity done", release: "Release", due: "Due",
  status: "Status", priority: "Priority", unit: "Unit", late_cost: "Late cost", start_step: "Start step",
  step_done: "Step done",
};
const REQUIRED = ["id", "part"];
const DETECT = "detect", NOT_READ = "none"; // the value of any other choice starts with "="

let columns = {}; // the value of the chosen option, by column
let filters = []; // each has a heading, and the values to take

export function forgetChoices() {
  [columns, filters] = [{}, []];
}

/** Return the choices as pairs of a parameter and its value. */
export function choiceParameters() {
  const chosen = Object.entries(columns).filter(([, value]) => value !== DETECT);
  const quoted = (value) => `"${value.replaceAll('"', '""')}"`;
  return [
    ...chosen.map(([name, value]) => ["column", value === NOT_READ ? `${name}=` : name + value]),
    ...filters.filter(({ values }) => values.length)
      .map(({ heading, values }) => ["only", `${heading}=${values.map(quoted).join(",")}`]),
  ];
}

/** Return the controls for a file with these headings. `changed` is called after each choice. */
export function choices(headings, changed) {
  return [
    h("fieldset", null, h("legend", null, "Columns"),
      h("div.options", null, Object.keys(COLUMNS).map((name) => column(name, headings, changed)))),
    h("fieldset", null, h("legend", null, "Only rows"),
      [...filters, { heading: "", values: [] }].map((filter) => rowFilter(filter, headings, changed))),
  ];
}

function column(name, headings, changed) {
  const chosen = columns[name] ?? DETECT;
  const found = chosen === DETECT && headings.find((offer) => offer.column === name)?.heading;
  const onchange = ({ target }) => {
    columns[name] = target.value;
    changed();
  };
  const option = (value, text) => h("option", { value, selected: value === chosen }, text);
  return h("label", null, COLUMNS[name], h("select", { onchange },
    option(DETECT, found ? `${found} (detected)` : "detect"),
    !REQUIRED.includes(name) && option(NOT_READ, "do not read"),
    headings.map(({ heading }) => option(`=${heading}`, heading))));
}

function rowFilter(filter, headings, changed) {
  const chooseHeading = ({ target }) => {
    filters = filters.filter((other) => other !== filter);
    if (target.value) filters.push({ heading: target.value, values: [] });
    target.value = filter.heading; // this control stays with its filter
    changed();
  };
  const take = (values) => {
    filter.values = values;
    changed();
  };
  const box = (value) => h("label.inline", null, h("input", {
    type: "checkbox",
    checked: filter.values.includes(value),
    onchange: ({ target }) => take(target.checked ? [...filter.values, value] : filter.values.filter((other) => other !== value)),
  }), value || "(empty)");
  const typed = ({ target }) => take(target.value.split(",").map((value) => value.trim()).filter(Boolean));
  const offered = headings.find(({ heading }) => heading === filter.heading)?.values;
  const free = headings.filter(({ heading }) => heading === filter.heading || !filters.some((other) => other.heading === heading));
  return h("div.filter", { key: `=${filter.heading}` },
    h("select", { "aria-label": filter.heading ? `Filter on ${filter.heading}` : "Add a filter", onchange: chooseHeading },
      h("option", { value: "" }, filter.heading ? "Remove this filter" : "Add a filter…"),
      free.map(({ heading }) => h("option", { value: heading, selected: heading === filter.heading }, heading))),
    offered?.map(box),
    offered?.length === 0 && h("input", { "aria-label": `Values of ${filter.heading}`, placeholder: "Values, with commas", onchange: typed }));
}
