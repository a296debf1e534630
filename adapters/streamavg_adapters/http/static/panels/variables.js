import { el, fill } from "../dom.js";
import { figure, incomplete, lamp } from "../figures.js";
import { get } from "../requests.js";
import { addressOf, variableLink } from "../view.js";
import { duration, listed, secondsBetween } from "../words.js";

const MOST_LINES = 200;
const search = document.querySelector("#variables input");

const byVariable = (rows) => new Map(rows.map((row) => [row.variable, row]));

function matches({ name, description, unit }) {
  const text = [name, description, unit].join(" ").toLowerCase();
  return search.value.toLowerCase().split(/\s+/).every((word) => text.includes(word));
}

function partlyStated({ tags_without_uncertainty: tags }, shown) {
  const title = `No uncertainty is stated for ${listed(tags)}`;
  return tags.length > 0 && shown?.uncertainty > 0 && el("small", { title }, "uncertainty partly stated");
}

function todayCell({ unit, total_unit }, row) {
  if (!row) return null;
  const shown = total_unit ? figure(row.total, total_unit, row.absent) : figure(row.value, unit, row.absent);
  if (!total_unit && row.value) shown.prepend("avg\u00a0");
  return [shown, (row.total ?? row.value) && incomplete(row)];
}

function line(page, variable, latest, today) {
  const { name, description, unit } = variable;
  const tr = el(
    "tr",
    { "aria-current": name === page.view.variable && "true", "data-end": latest?.end },
    el("th", { scope: "row", title: description }, variableLink(page, name)),
    el("td", { class: "latest" }, figure(latest?.value, unit, latest?.absent ?? "no result yet"),
      partlyStated(variable, latest?.value), latest?.value && incomplete(latest)),
    el("td", { class: "today" }, todayCell(variable, today)),
    el("td", { class: "state" }, latest && lamp(latest.quality), el("small", { class: "age" })),
  );
  tr.onclick = () => location.assign(addressOf(page, { variable: name }));
  return tr;
}

function tick(root, { plant, status }) {
  for (const tr of root.querySelectorAll("tr[data-end]")) {
    const age = secondsBetween(tr.dataset.end, status.time);
    const isStale = tr.classList.toggle("stale", age > plant.stale_after);
    tr.querySelector(".age").textContent = `${isStale ? "stale, " : ""}${duration(age)} old`;
  }
}

function draw(root, page, data) {
  const [latest, today] = [byVariable(data.latest), byVariable(data.today)];
  const found = page.plant.variables.filter(matches);
  const lines = found.slice(0, MOST_LINES).map((one) => line(page, one, latest.get(one.name), today.get(one.name)));
  const focused = root.contains(document.activeElement) && document.activeElement.textContent;
  const headings = ["Name", "Latest", "Today so far", "Quality"].map((text) => el("th", { scope: "col" }, text));
  fill(
    root,
    el("table", {}, el("thead", {}, el("tr", {}, headings)), el("tbody", {}, lines)),
    !found.length && el("p", { class: "note" }, "Nothing matches."),
    found.length > MOST_LINES && el("p", { class: "note" }, `${found.length - MOST_LINES} more. Search to find them.`),
  );
  [...root.querySelectorAll("a")].find((link) => link.textContent === focused)?.focus({ preventScroll: true });
  search.oninput = () => draw(root, page, data);
  tick(root, page);
}

export default { load: () => get("dashboard/overview"), draw, tick };
