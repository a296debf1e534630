// What is being looked at. It lives in the address, so it can be bookmarked and Back works.

import { el } from "./dom.js";
import { query } from "./requests.js";

// With the chosen variable, this is the number of series colours in page.css.
export const MOST_COMPARED = 5;

export function currentView({ plant, variables }) {
  const asked = new URLSearchParams(location.hash.slice(1));
  // The last variable of a model is usually its main result, so that is shown first.
  const variable = variables.has(asked.get("variable")) ? asked.get("variable") : plant.variables.at(-1).name;
  const [period, from, to] = ["period", "from", "to"].map((key) => asked.get(key));
  const others = [...new Set(asked.getAll("compare"))].filter((name) => name !== variable && variables.has(name));
  return { variable, compare: others.slice(0, MOST_COMPARED), range: asked.get("range") ?? "24h", period, from, to };
}

export const addressOf = (page, changes) => `#${query({ ...page.view, ...changes })}`;

// Returns a link to a variable, or plain text if the variable is not served.
export function variableLink(page, name, text = name) {
  // A long name breaks after a dot or an underscore, and not within a word.
  const parts = text.split(/(?<=[._])/).flatMap((part, index) => [index > 0 && el("wbr"), part]);
  return page.variables.has(name) ? el("a", { href: addressOf(page, { variable: name }) }, parts) : text;
}
