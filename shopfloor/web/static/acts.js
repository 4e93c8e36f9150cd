// The buttons and dialogs for the operator's actions. Each form is made from the action's
// declaration (controller/live/actions.py), so a new action needs no code here.

import { post } from "./api.js";
import { h } from "./dom.js";
import { causeOf, sentence } from "./format.js";
import { t, translated } from "./i18n.js";
import { nodes } from "./layout.js";
import { askQuestion, tell } from "./question.js";
import { button } from "./widgets.js";
import { state } from "./state.js";

const MOVES = t("Machines and vehicles may move at once.");
const RESOLUTIONS = {
  retry: [t("Retry"), `${t("The task's command is sent again.")} ${MOVES}`],
  done: [t("Mark done"), `${t("You have finished the task by hand, and the job continues.")} ${MOVES}`],
  scrap: [t("Scrap##verb"), t("You have taken the task's job off the floor. This cannot be undone.")],
};

/** Tell whether the user's role allows an action, or "orders", "inject" or "accounts". */
export const mayDo = (action) => state.cell.may.includes(action);

/** Tell whether the user can send an action now. */
export const mayPerform = (action) => mayDo(action) && (!state.stale || action === "hold");

/** Return an action's button. `given` has the arguments that are fixed, and `about` explains them. */
export function actionButton(label, action, given = {}, { about, off, ...props } = {}) {
  const begin = () =>
    given && !state.cell.forms[action].asks_first ? atOnce(action, given) : ask(action, given ?? {}, about);
  return button(label, begin, { off: off || !mayPerform(action), "data-act": action, ...props });
}

/** Return the name of an action, or of one of its arguments, in the user's language. */
export const actionName = (action) => translated(`${action}##action`).replace(/(?<=[a-z])-(?=[a-z])/g, " ");
export const argumentName = (name) => translated(`${name}##argument`);

/** Return each argument that has a value, as its name and its value. A task's raw command is left out. */
const argumentTexts = ({ op, args, ...named }) =>
  Object.entries(named).filter(([, value]) => value != null).map(([name, value]) => `${argumentName(name)} ${valueText(name, value)}`);

/** Return an action that the journal has recorded, with its arguments. */
export const recordedText = ({ act, args }) => [actionName(act), ...argumentTexts(args)].join(" · ");

/** Return a reason as it is shown. Only the built-in reasons have translations. */
export const reasonText = (reason) => (reason.includes("##") ? reason : translated(`${reason}##reason`));

function valueText(name, value) {
  if (name === "reason") return reasonText(String(value));
  if (["how", "result", "kind", "fault"].includes(name)) return translated(`${value}##choice`);
  if (typeof value === "boolean") return value ? t("yes") : t("no");
  return typeof value === "object" && !Array.isArray(value) ? Object.entries(value).map((pair) => pair.join(" = ")).join(", ") : value;
}

async function send(action, args) {
  const { place } = await post(action === "inject" ? "/api/faults" : `/api/acts/${action}`, JSON.stringify(args));
  const recorded = t("Recorded: {action}.", { action: [actionName(action), ...argumentTexts(args)].join(", ") });
  tell(place ? `${recorded} ${t("The piece must be at {place}.", { place })}` : recorded);
}

const atOnce = (action, args) => send(action, args).catch((error) => tell(causeOf(error), true));

function wording(action, given) {
  const { description, warning } = state.cell.forms[action];
  if (action === "resolve" && given.how) {
    const [verb, text] = RESOLUTIONS[given.how];
    return { verb, title: `${verb}: ${t("task {task}", given)}`, text };
  }
  if (action === "service" && "on" in given) {
    const verb = given.on ? t("Put in service") : t("Take out of service");
    const text = given.on ? MOVES : t("It finishes its present task, and gets no new task.");
    return { verb, title: `${verb}: ${given.resource}`, text };
  }
  if (action === "set-reason" && given.id) return { verb: t("Save the reason"), title: t("Give a reason"), text: translated(description) };
  const verb = action === "cancel" ? t("Cancel the order") : sentence(actionName(action));
  const title = [sentence(actionName(action)), argumentTexts(given).join(", ")].filter(Boolean).join(": ");
  return { verb, title, text: `${translated(description)} ${translated(warning)}` };
}

function ask(action, given, about) {
  const { properties, required = [] } = state.cell.forms[action];
  const open = Object.entries(properties).filter(([name]) => !(name in given));
  const chosen = { ...given }; // the list of reasons can depend on another field

  function changed({ name, value }) {
    chosen[name] = value;
    return name === "task" || open.some(([, schema]) => schema["x-reasons-from"] === name);
  }

  function sendForm(form) {
    const read = (name, schema) =>
      typeOf(schema) === "object" ? typedValues(form) : valueOf(form.elements.namedItem(name) ?? { value: "" }, schema);
    const typed = open.map(([name, schema]) => [name, read(name, schema)]);
    return send(action, { ...given, ...Object.fromEntries(typed.filter(([, value]) => value !== null)) });
  }

  askQuestion({
    ...wording(action, given), banner: modeLine(), about, changed, send: sendForm,
    fields: () => open.map(([name, schema]) => field(name, schema, required.includes(name), chosen)),
    needsInput: required.some((name) => !(name in given)),
  });
}

const modeLine = () =>
  `${state.cell.mode === "control" ? t("CONTROL: real machines") : t("DRY RUN")} · ${state.cell.name}`;

const typeOf = (schema) => schema.type ?? schema.anyOf?.[0].type;
const isNumber = (schema) => ["integer", "number"].includes(typeOf(schema));

function field(name, schema, required, chosen) {
  const label = (...control) => h("label", null, sentence(argumentName(name)), !required && ` ${t("(optional)")}`, ...control);
  const title = schema.description && translated(schema.description);
  if (typeOf(schema) === "object") return valueFields(chosen);
  if ("x-reasons" in schema) {
    const reasons = state.cell.reasons[schema["x-reasons"] || chosen[schema["x-reasons-from"]]];
    const options = ["", ...(reasons ?? [])].map((reason) => h("option", { value: reason }, reasonText(reason)));
    return (reasons || required) && label(h("select", { name, required, title }, options));
  }
  const choices = schema.enum ?? schema.anyOf?.[0].enum ?? (typeOf(schema) === "boolean" && ["no", "yes"]);
  if (choices) {
    const options = ["", ...choices].map((choice) => h("option", { value: choice }, translated(`${choice}##choice`)));
    return label(h("select", { name, required, title }, options));
  }
  const step = typeOf(schema) === "number" && "any";
  const kind = isNumber(schema) && { type: "number", min: schema.minimum, step };
  const list = `choices-${name}`;
  const known = suggestions(name).map((value) => h("option", { value }));
  return label(h("input", { name, required, title, list, autocomplete: "off", ...kind }),
    h("datalist", { id: list }, known));
}

/** Return a field for each measured value that the chosen task still lacks. */
function valueFields({ task, how = "done" }) {
  const values = (how === "done" && state.status.tasks.find((each) => each.task === Number(task))?.values) || {};
  return Object.keys(values).filter((name) => values[name] === null).map((name) =>
    h("label", { key: name }, name, h("input", { type: "number", step: "any", "data-measure": name })));
}

function typedValues(form) {
  const filled = [...form.querySelectorAll("[data-measure]")].filter((input) => input.value !== "");
  return filled.length ? Object.fromEntries(filled.map((input) => [input.dataset.measure, Number(input.value)])) : null;
}

function valueOf({ value }, schema) {
  if (value === "") return null;
  if (typeOf(schema) === "boolean") return value === "yes";
  return isNumber(schema) ? Number(value) : value;
}

function suggestions(name) {
  const { floor, tasks, devices, alarms } = state.status;
  const places = [...Object.keys(state.cell.drawing.segments), ...nodes().keys()]; // a plant has segments or nodes
  const found = {
    resource: [...devices.map((device) => device.resource), ...(floor.resources ?? []).map((unit) => unit.name)],
    part: Object.keys(floor.stores ?? {}),
    vehicle: floor.vehicles?.map((vehicle) => vehicle.name),
    at: places.length ? [...places, "off"] : Object.keys(floor.stations ?? {}),
    from: places,
    to: places,
    task: tasks.map((task) => task.task),
    job: floor.jobs?.map((job) => job.job),
    order: floor.jobs?.map((job) => job.order).filter(Boolean),
    alarm: alarms.map((alarm) => alarm.id),
  };
  return [...new Set(found[name] ?? [])];
}
