import { el, fill } from "../dom.js";
import { get } from "../requests.js";
import { variableLink } from "../view.js";
import { listed, percent } from "../words.js";

const MOST_BARS = 6;

function bar(label, share, size) {
  const length = el("span", { class: share < 0 ? "bar negative" : "bar" });
  length.style.width = `${Math.min(100 * Math.abs(share), 100)}%`;
  return el(
    "tr",
    {},
    el("th", { scope: "row" }, label),
    el("td", {}, el("span", { class: "track" }, length)),
    el("td", {}, percent(share)),
    el("td", {}, el("small", {}, size)),
  );
}

// An effect is named after its tag or constant, unless it is shared.
function effectLabel(page, { name, correlation }) {
  const owner = page.plant.variables.map((one) => one.name).find((one) => name.startsWith(`${one}.`));
  return el("span", { title: `correlation: ${correlation}` }, owner ? variableLink(page, owner, name) : name);
}

function bars(page, { components, correlation_terms, unit }) {
  const rest = components.length > MOST_BARS ? components.slice(MOST_BARS - 1) : [];
  const shown = components.slice(0, components.length - rest.length);
  return [
    shown.map((one) => bar(effectLabel(page, one), one.share, `${one.contribution} ${unit ?? ""}`)),
    rest.length > 0 && bar(`${rest.length} others`, rest.reduce((sum, one) => sum + one.share, 0)),
    correlation_terms.map(({ between, r, share }) => bar(between.join(" with "), share, `r = ${r}`)),
  ];
}

export default {
  load: ({ view }) => get("dashboard/budget", view),

  draw(root, page, data) {
    if (!data.has_figure) return fill(root, el("p", { class: "note" }, `This range has no ${data.of}.`));
    const bare = page.variables.get(page.view.variable).tags_without_uncertainty;
    const isEmpty = !data.components.some((one) => one.share > 0);
    const meaning = `Each effect's share of the variance of the ${data.of}, and its standard uncertainty.`;
    fill(
      root,
      !isEmpty && [el("table", {}, el("tbody", {}, bars(page, data))), el("p", { class: "note" }, meaning)],
      isEmpty && !bare.length && el("p", { class: "note" }, `No effect bears on the ${data.of} of this range.`),
      bare.length > 0 && el("p", { class: "note warning" }, `No uncertainty is stated for ${listed(bare)}.`),
    );
  },
};
