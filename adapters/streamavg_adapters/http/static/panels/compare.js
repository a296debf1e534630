// The field in which the user names more variables for the trend.

import { el, fill } from "../dom.js";
import { addressOf, MOST_COMPARED } from "../view.js";

const MOST_SUGGESTIONS = 50;

export default {
  draw(root, page) {
    const { variable, compare } = page.view;
    const others = [...page.variables.keys()].filter((name) => name !== variable && !compare.includes(name));
    const isFull = compare.length >= MOST_COMPARED;
    const placeholder = isFull ? `At most ${MOST_COMPARED + 1} variables` : "Compare with…";
    const input = el("input", { list: "comparable", placeholder, "aria-label": "Compare with", disabled: isFull });
    const suggestions = el("datalist", { id: "comparable" });
    const matches = () => others.filter((name) => name.toLowerCase().includes(input.value.trim().toLowerCase()));
    const suggest = () => fill(suggestions, matches().slice(0, MOST_SUGGESTIONS).map((value) => el("option", { value })));
    const add = (name) => location.assign(addressOf(page, { compare: [...compare, name] }));
    input.oninput = ({ inputType }) => {
      input.setCustomValidity("");
      // A name that is being typed may be the start of a longer one. One that is picked from the list is whole.
      const isPicked = !inputType || inputType === "insertReplacementText";
      if (isPicked && others.includes(input.value)) add(input.value);
      else suggest();
    };
    root.closest("form").onsubmit = (event) => {
      event.preventDefault();
      const found = others.includes(input.value) ? [input.value] : matches();
      if (found.length === 1) return add(found[0]);
      input.setCustomValidity(found.length ? "Several variables match. Choose one." : "No other variable has that name.");
      input.reportValidity();
    };
    fill(root, input, suggest());
  },
};
