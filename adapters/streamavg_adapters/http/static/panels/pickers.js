import { el, fill } from "../dom.js";
import { addressOf } from "../view.js";

const RANGES = [
  ["1h", "1 h"],
  ["8h", "8 h"],
  ["24h", "24 h"],
  ["7d", "7 d"],
  ["30d", "30 d"],
  ["day", "Today"],
  ["month", "Month"],
  ["year", "Year"],
  ["stored", "Custom"],
];

function ranges(page) {
  const link = ([range, text]) => {
    const href = addressOf(page, { range, from: null, to: null });
    return el("a", { href, "aria-current": range === page.view.range && "true" }, text);
  };
  return el("nav", { "aria-label": "Range" }, RANGES.map(link));
}

function periods({ plant, view }) {
  const option = (value, text) => el("option", { value, selected: value === (view.period ?? "") }, text);
  const options = plant.periods.map((period) => option(period, period === "unit" ? plant.unit_time : period));
  return el("label", {}, "Period", el("select", { name: "period" }, option("", "auto"), options));
}

function bounds({ view }) {
  const input = (name, text) => el("label", {}, text, el("input", { type: "datetime-local", name, value: view[name] }));
  return el("div", { class: "bounds" }, input("from", "From"), input("to", "To"), el("button", {}, "Show"));
}

export default {
  draw(root, page) {
    const form = root.closest("form");
    fill(root, ranges(page), periods(page), page.view.range === "stored" && bounds(page));
    form.elements.period.onchange = ({ target }) => location.assign(addressOf(page, { period: target.value }));
    form.onsubmit = (event) => {
      event.preventDefault();
      location.assign(addressOf(page, Object.fromEntries(new FormData(form))));
    };
  },
};
