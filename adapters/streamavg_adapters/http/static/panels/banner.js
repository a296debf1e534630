import { el, fill } from "../dom.js";
import { lamp } from "../figures.js";
import { clockTime } from "../words.js";

function state({ sources, outputs }) {
  const [from, to] = [Object.values(sources), Object.values(outputs)];
  if (from.some((source) => !source.up && source.failing_tags)) return lamp("bad", "A source is down");
  if (from.some((source) => source.failing_tags)) return lamp("uncertain", "Some tags fail");
  if (from.some((source) => !source.up || !source.caught_up)) return lamp("uncertain", "Catching up");
  if (from.some((source) => source.reread_failing_tags || source.unread_parts)) return lamp("uncertain", "Some data cannot be read");
  return to.every((output) => output.up) ? lamp("good", "Live") : lamp("uncertain", "An output fails");
}

export default {
  draw(root, { plant }) {
    document.querySelector("h1").textContent = plant.name;
    document.title = `${plant.name} · streamavg`;
  },

  tick(root, { plant, status }) {
    fill(root, state(status), el("time", {}, clockTime(status.time, true)), el("small", {}, plant.timezone));
  },
};
