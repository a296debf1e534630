import { el, fill } from "../dom.js";
import { lamp } from "../figures.js";
import { duration } from "../words.js";

const FAILURES_SHOWN = 5;

function sourceState(source) {
  if (!source.up) return source.failing_tags ? lamp("bad", "down") : lamp("uncertain", "connecting");
  if (source.failing_tags) return lamp("uncertain", `${source.failing_tags} failing`);
  return source.caught_up ? lamp("good", "up") : lamp("uncertain", "catching up");
}

function line(kind, name, facts, state, failures) {
  return el(
    "li",
    {},
    el("span", {}, el("b", {}, name), el("small", {}, ` ${kind}`)),
    el("small", {}, facts),
    state,
    failures.slice(0, FAILURES_SHOWN).map((failure) => el("small", { class: "failure" }, failure)),
  );
}

function sourceLine([name, source]) {
  const facts = `${source.tags} tags` + (source.lag === null ? "" : ` · ${duration(source.lag)} behind`);
  return line("source", name, facts, sourceState(source), [...new Set(Object.values(source.failures))]);
}

function outputLine([name, { up, backlog, failure }]) {
  const facts = backlog ? `${backlog} rows waiting` : "nothing waiting";
  return line("output", name, facts, up ? lamp("good", "up") : lamp("bad", "failing"), up ? [] : [failure]);
}

function draw(root, { status }) {
  fill(root, el("ul", {}, Object.entries(status.sources).map(sourceLine), Object.entries(status.outputs).map(outputLine)));
}

export default { draw, tick: draw };
