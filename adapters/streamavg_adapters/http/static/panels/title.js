import { el, fill } from "../dom.js";

export default {
  draw(root, { variables, view }) {
    const { name, description } = variables.get(view.variable);
    fill(root, el("h2", {}, name), description && el("small", {}, description));
  },
};
