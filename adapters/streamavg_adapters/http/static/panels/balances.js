import { el, fill } from "../dom.js";
import { lamp } from "../figures.js";
import { get } from "../requests.js";
import { variableLink } from "../view.js";
import { clockTime } from "../words.js";

// A browser runs nothing in a picture, and fetches nothing for it.
const picture = (svg, alt) => el("img", { src: `data:image/svg+xml,${encodeURIComponent(svg)}`, alt });

function network(page, one) {
  const [finding, ...more] = one.verdict;
  const { diagram, charts } = one.pictures[matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light"];
  return el(
    "article",
    {},
    el("h3", {}, variableLink(page, one.name, one.name), " ", el("small", {}, `${clockTime(one.from)} to ${clockTime(one.to)}`)),
    el("p", {}, lamp(one.is_doubtful ? "bad" : "good", finding)),
    more.map((sentence) => el("p", {}, sentence)),
    one.out_of_date && el("p", { class: "note warning" }, "Out of date: another model made some of these days, so backfill."),
    el(
      "div",
      { class: "pictures" },
      diagram && picture(diagram, `Flow diagram of ${one.name}`),
      el("div", {}, charts.map((chart) => picture(chart, "An imbalance by day, in its band"))),
    ),
  );
}

export default {
  load: () => get("dashboard/balances"),

  draw(root, page, networks) {
    root.parentElement.hidden = networks.length === 0;
    fill(root, networks.map((one) => network(page, one)));
  },
};
