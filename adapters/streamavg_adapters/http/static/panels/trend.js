import { drawChart, newChart, offsetOf } from "../chart.js";
import { el, fill } from "../dom.js";
import { figure, incomplete, lamp } from "../figures.js";
import { get, query } from "../requests.js";
import { clockTime, duration, listed, percent, secondsBetween } from "../words.js";

// This is kept between drawings, so that the user's zoom is kept too.
const chart = newChart();
const [tiles, footer] = [el("dl"), el("footer")];

const tile = (label, ...content) => el("div", {}, el("dt", {}, label), el("dd", {}, content));

function summary({ unit, total_unit, weight, ratio, tags_without_uncertainty: bare }, whole) {
  const partly = (shown) =>
    bare.length > 0 && shown?.uncertainty > 0 && el("small", { class: "warning" }, `no uncertainty stated for ${listed(bare)}`);
  const figureTile = (label, shown, unit) =>
    tile(label, figure(shown, unit, whole.absent), incomplete(whole), partly(shown));
  return [
    total_unit && figureTile("Total", whole.total, total_unit),
    figureTile(ratio ? "Ratio of the totals" : weight ? `Average, weighted by ${weight}` : "Average", whole.value, unit),
    tile("Completeness", el("span", { class: "figure" }, el("b", {}, percent(whole.completeness))), lamp(whole.quality)),
    tile(
      "Active",
      el("span", { class: "figure" }, el("b", {}, duration(whole.active_time))),
      whole.estimated_time >= 1 && el("small", {}, `${duration(whole.estimated_time)} estimated`),
    ),
  ];
}

function caption({ plant, view }, { period, from, to, now }) {
  const end = secondsBetween(now, to) > 0 ? "now" : clockTime(to);
  const href = `api/v1/results?${query({ variable: view.variable, period, from, to, format: "csv" })}`;
  const words = [
    `${clockTime(from)} to ${end}, by ${period === "unit" ? plant.unit_time : period}`,
    `axis in UTC${offsetOf(to)}`,
    "± is the expanded uncertainty, about 95 %",
  ];
  return [el("small", {}, words.join(" · ")), el("a", { href, download: `${view.variable}-${period}.csv` }, "Download CSV")];
}

export default {
  load: ({ view }) => get("dashboard/trend", view),

  draw(root, page, data) {
    if (!data.whole) return fill(root, el("p", { class: "note" }, "No interval in this range has ended yet."));
    const variable = page.variables.get(page.view.variable);
    if (!root.contains(chart)) fill(root, tiles, chart, footer);
    fill(tiles, summary(variable, data.whole));
    fill(footer, caption(page, data));
    return drawChart(chart, variable, data, query(page.view));
  },
};
