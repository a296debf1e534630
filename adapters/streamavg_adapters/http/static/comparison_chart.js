// Several trends on one time axis. Variables with one unit share a pane, and each other unit has its own.

import { axisText, axisTime, colour, curves, escaped, frame, hoverFigures, hoverHeading, isDoubtful, valueAxis } from "./chart.js";

const SPACE_BETWEEN_PANES = 0.05;

export const unitsOf = (trends) => [...new Set(trends.map(({ variable }) => variable.unit))];

function traces({ variable, data }, index, yaxis) {
  const at = axisTime(data);
  const own = colour(`series-${index}`);
  const middle = (point) => axisText((at(point.start) + at(point.end)) / 2);
  const [band, line] = curves(data, own, "30");
  const doubtful = data.points.filter((point) => point.value && isDoubtful(point));
  const marks = {
    name: "uncertain, incomplete or out of date",
    x: doubtful.map(middle),
    y: doubtful.map((point) => point.value.number),
    mode: "markers",
    marker: { symbol: "triangle-up", size: 9, color: colour("uncertain"), line: { color: colour("panel"), width: 1 } },
    hoverinfo: "skip",
    visible: doubtful.length > 0,
  };
  const named = { ...line, name: escaped(variable.name) };
  return [band, named, marks].map((one) => ({ ...one, yaxis, showlegend: false }));
}

// One label for each period, with the figures of all the variables. It lies over all the panes.
function hoverTrace(trends, yaxis) {
  const [{ data }] = trends;
  const at = axisTime(data);
  const byStart = trends.map((trend) => new Map(trend.data.points.map((point) => [point.start, point])));
  const text = (first) => {
    const parts = trends.map(({ variable }, index) => {
      const point = byStart[index].get(first.start);
      const name = `<b><span style="color:${colour(`series-${index}`)}">${escaped(variable.name)}</span></b>`;
      return `${name} ${point ? hoverFigures(point, variable).join(" · ") : "no result"}`;
    });
    return [...hoverHeading(first, data.period), ...parts].join("<br>");
  };
  return {
    x: data.points.map((point) => axisText((at(point.start) + at(point.end)) / 2)),
    y: data.points.map(() => 0.5),
    yaxis,
    hovertext: data.points.map(text),
    hoverinfo: "text",
    mode: "lines",
    line: { width: 0 },
    showlegend: false,
  };
}

export function drawComparison(element, trends, viewKey) {
  const units = unitsOf(trends);
  const number = (pane) => (pane ? pane + 1 : "");
  const height = (1 + SPACE_BETWEEN_PANES) / units.length;
  const layout = { ...frame(viewKey), margin: { l: 10, r: 10, t: 10, b: 10 }, showlegend: false, shapes: [] };
  units.forEach((unit, pane) => {
    const top = 1 - pane * height;
    const domain = [Math.max(top - height + SPACE_BETWEEN_PANES, 0), top];
    layout[`yaxis${number(pane)}`] = { ...valueAxis(unit), domain, fixedrange: true };
    const [y0, y1] = domain;
    layout.shapes.push({ type: "rect", xref: "paper", yref: "paper", x0: 0, x1: 1, y0, y1, line: { color: colour("line"), width: 1 } });
  });
  layout[`yaxis${number(units.length)}`] = { range: [0, 1], visible: false, fixedrange: true };
  layout.xaxis = { ...layout.xaxis, anchor: `y${number(units.length - 1)}`, showgrid: false, ticks: "outside", tickcolor: colour("line") };
  // The last axis lies over the others, which must show through it.
  layout.plot_bgcolor = "transparent";
  layout.paper_bgcolor = colour("panel");
  const drawn = trends.flatMap((trend, index) => traces(trend, index, `y${number(units.indexOf(trend.variable.unit))}`));
  return Plotly.react(element, [...drawn, hoverTrace(trends, `y${number(units.length)}`)], layout, { displayModeBar: false });
}
