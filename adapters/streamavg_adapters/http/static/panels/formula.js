import { el, fill } from "../dom.js";
import { variableLink } from "../view.js";

const fact = (label, content) => [el("dt", {}, label), el("dd", {}, content)];

const links = (page, names) => names.map((name, index) => [index > 0 && ", ", variableLink(page, name)]);

function dated({ from, name, change, reason }) {
  return fact(`From ${from.slice(0, 16).replace("T", " ")}`, `${name}: ${change}${reason ? ` (${reason})` : ""}`);
}

function definition(page, { name, source, formula, ratio, inputs }) {
  if (source) return el("p", {}, "Read from the source ", el("b", {}, source), ".");
  if (Object.hasOwn(page.plant.network_results, name)) {
    return el("p", {}, "From the balances of the network ", el("b", {}, page.plant.network_results[name]), ".");
  }
  if (ratio) {
    const [dividend, divisor] = ratio.map((one) => variableLink(page, one));
    return el("p", {}, "The total of ", dividend, " over the total of ", divisor, ".");
  }
  if (!formula) return el("p", {}, "From the alternatives ", links(page, inputs), ".");
  return el("code", {}, `${name} = `, formula.map((piece) => variableLink(page, piece.name, piece.text)));
}

export default {
  draw(root, page) {
    const variable = page.variables.get(page.view.variable);
    const users = page.plant.variables.filter((one) => one.inputs.includes(variable.name)).map((one) => one.name);
    const constants = page.plant.constants.filter((one) => variable.inputs.includes(one.name));
    const facts = [
      constants.map(({ name, value, unit }) => fact(name, `${value ?? "one value a year, in"} ${unit ?? ""}`)),
      variable.unit && fact("Unit", variable.unit + (variable.total_unit ? `, total in ${variable.total_unit}` : "")),
      variable.weight && !variable.ratio && fact("Weighted by", variableLink(page, variable.weight)),
      users.length > 0 && fact("Used in", links(page, users)),
      [variable, ...constants].flatMap((one) => one.changes).map(dated),
    ];
    fill(root, definition(page, variable), el("dl", {}, facts));
  },
};
