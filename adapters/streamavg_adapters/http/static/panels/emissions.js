import { el, fill } from "../dom.js";
import { figure, incomplete, lamp } from "../figures.js";
import { get } from "../requests.js";
import { variableLink } from "../view.js";
import { clockTime, listed } from "../words.js";

function tier({ tier_met: isMet, tier_required: required, tier_achieved: achieved }) {
  if (isMet === null && required && achieved) return lamp("idle", `tier ${required} not shown`);
  if (isMet === null) return lamp("idle", achieved ? `tier ${achieved}` : "no tier");
  return isMet ? lamp("good", `tier ${required} met`) : lamp("bad", `tier ${required} not met`);
}

function streamLine(page, stream) {
  const { row, tier_limit_percent: limit } = stream;
  const evidence = stream.tier_remark ?? stream.tier_uncertainty + (limit ? `, limit ${limit} %` : "");
  return el(
    "tr",
    {},
    el("th", { scope: "row" }, variableLink(page, row.variable, stream.name)),
    el("td", {}, figure(row.total, "t", row.absent), incomplete(row)),
    el("td", {}, tier(stream), el("small", {}, [evidence, stream.tier_requirement_remark].filter(Boolean).join("; "))),
  );
}

export default {
  load: () => get("dashboard/emissions"),

  draw(root, page, year) {
    root.parentElement.hidden = !year;
    if (!year) return;
    const since = !year.is_whole_year && `only since ${clockTime(year.since)}`;
    const failing = year.streams.filter((stream) => stream.tier_met === false);
    const bare = year.no_stated_uncertainty;
    fill(
      root,
      el("p", { class: "year" }, figure(year.total.total, "t", year.total.absent), incomplete(year.total), el("small", {}, since)),
      el("table", {}, el("tbody", {}, [...new Set([...failing, ...year.streams])].map((one) => streamLine(page, one)))),
      [year.total, ...year.streams.map((stream) => stream.row)].some((row) => row.out_of_date) &&
        el("p", { class: "note warning" }, "Some rows are out of date. Restate them with a backfill."),
      bare.length > 0 && el("p", { class: "note warning" }, `No uncertainty is stated for ${listed(bare)}.`),
    );
  },
};
