// A row's figures and marks, which look the same in every panel. Rows are those of display_rows.py.

import { el } from "./dom.js";
import { duration } from "./words.js";

export function figure(shown, unit, absent) {
  if (!shown) return el("span", { class: "figure absent" }, absent);
  const isUnstated = shown.uncertainty_text === null;
  return el(
    "span",
    { class: "figure" },
    el("b", {}, shown.text),
    " ",
    el("span", {}, !isUnstated && `± ${shown.uncertainty_text} `, unit),
    isUnstated && el("small", {}, " no uncertainty stated"),
  );
}

export function incomplete(row) {
  return !row.complete && el("small", { class: "warning" }, `incomplete: ${duration(row.missing_time)} missing`);
}

// `tone` is good, uncertain, bad or idle. Each has its own shape as well as its colour.
export const lamp = (tone, text = tone) => el("span", { class: `lamp ${tone}` }, text);
