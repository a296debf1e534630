// What needs attention: sources and outputs in trouble, active alarms, and rows that are out of date.

import { el, fill } from "../dom.js";
import { lamp } from "../figures.js";
import { get } from "../requests.js";
import { variableLink } from "../view.js";
import { clockTime, duration, listed, secondsBetween } from "../words.js";

// More alarms than this from one table are folded into one line.
const MOST_UNFOLDED = 3;
const KINDS = {
  silent: "Silent",
  stuck: "Stuck",
  completeness: "Incomplete",
  limit: "Limit",
  conflict: "Conflict",
  calibration: "Calibration",
  tier: "CO₂ tier",
  source: "Source",
};

let found = null;
let drawn = null;

function line(tone, label, words, note, since) {
  const age = since && el("small", { "data-since": since });
  return el(
    "div",
    { class: "item" },
    lamp(tone, label),
    el("p", {}, words, note && el("small", {}, note)),
    since && el("time", { datetime: since }, `since ${clockTime(since)}`, age),
  );
}

// The first mention of the subject becomes a link to its trend.
function linked(page, { message, subject, variable }) {
  const at = ` ${message}`.indexOf(` ${subject} `);
  if (!variable || at < 0) return message;
  return [message.slice(0, at), variableLink(page, variable, subject), message.slice(at + subject.length)];
}

const labelOf = (event) => KINDS[event.kind] ?? event.kind;
const alarmLine = (page, event) => line("bad", labelOf(event), linked(page, event), event.description, event.since);

function alarmGroup(page, { count, events }, opened) {
  if (count <= MOST_UNFOLDED) return events.map((event) => alarmLine(page, event));
  const [first] = events;
  const names = listed(events.map((event) => event.subject), count);
  const words = [el("b", {}, `${count} alarms`), ` of “${first.alarm}”: ${names}`];
  return el(
    "details",
    { "data-alarm": first.alarm, open: opened.has(first.alarm) },
    el("summary", {}, line("bad", labelOf(first), words, first.description)),
    events.map((event) => alarmLine(page, { ...event, description: null })),
    count > events.length && el("p", { class: "note" }, el("a", { href: "api/v1/alarms" }, `All ${count} as JSON`)),
  );
}

// Each trouble is the arguments of `line`.
function* sourceTroubles(name, source, hasAlarm) {
  const [failing, reason] = [Object.keys(source.failures), Object.values(source.failures)[0]];
  if (failing.length && !hasAlarm) {
    const words = source.up ? `cannot be read for ${listed(failing)}` : "is down";
    yield [source.up ? "uncertain" : "bad", "Source", `The source ${name} ${words}`, reason, !source.up && source.position];
  }
  const unread = [...Object.values(source.reread_failures ?? {}), ...(source.faults ?? [])];
  if (unread.length) yield ["uncertain", "Source", `A part of the data of ${name} cannot be read`, unread[0]];
}

function* troubles({ sources, outputs }) {
  const alarmed = found.alarms.flatMap(({ events }) => events).filter((event) => event.kind === "source");
  for (const [name, source] of Object.entries(sources)) {
    yield* sourceTroubles(name, source, alarmed.some((event) => event.subject === name));
  }
  for (const [name, { up, failure, refused }] of Object.entries(outputs)) {
    if (!up) yield ["bad", "Output", `The output ${name} is down; what it has missed is kept for it`, failure];
    if (refused) yield ["uncertain", "Output", `The receiver of ${name} has refused ${refused} rows or alarms`, "The log names the file that has them."];
  }
}

function outOfDate({ count, names, from, to }) {
  const words = `Rows of ${listed(names, count)} were made with an earlier model`;
  return line("uncertain", "Out of date", words, `From ${clockTime(from)} to ${clockTime(to)}. “streamavg backfill” restates those that are not locked.`);
}

function tick(root, page) {
  if (!found) return;
  const others = [...troubles(page.status)];
  // Drawing only what has changed keeps the focus and the selected text.
  const state = JSON.stringify([found, others, page.view]);
  if (state !== drawn || root.querySelector(".problem")) {
    drawn = state;
    const opened = new Set([...root.querySelectorAll("details[open]")].map((group) => group.dataset.alarm));
    const count = found.alarms.reduce((sum, group) => sum + group.count, others.length + Boolean(found.out_of_date));
    const calm = found.has_rules ? "No alarm is active." : "The model states no alarms.";
    root.parentElement.classList.toggle("calm", !count);
    root.parentElement.querySelector("h2").textContent = `Needs attention (${count})`;
    fill(
      root,
      !count && el("p", {}, lamp("good", "Nothing needs attention."), " ", el("small", {}, calm)),
      others.map((trouble) => line(...trouble)),
      found.alarms.map((group) => alarmGroup(page, group, opened)),
      found.out_of_date && outOfDate(found.out_of_date),
    );
  }
  for (const age of root.querySelectorAll("[data-since]")) {
    age.textContent = duration(secondsBetween(age.dataset.since, page.status.time));
  }
}

export default {
  load() {
    found = null;
    return get("dashboard/attention");
  },

  draw(root, page, data) {
    found = data;
    tick(root, page);
  },

  tick,
};
