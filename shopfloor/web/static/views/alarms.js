// The view that lists the alarms.

export { alarmPanel as view } from "../alarms.js";

export const name = "alarms";
export const title = "Alarms";
