"use strict";
// A line chart in SVG. Text only ever goes in as text nodes, since it holds users' names.

const BLUE = "#0b62a4";

function element(tag, attributes = {}, ...children) {
  const drawn = ["svg", "g", "path", "line", "text", "clipPath", "rect"].includes(tag);
  const node = drawn ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

function ticks(low, high, count) {
  const rough = (high - low) / count, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough * (1 - 1e-9));
  const digits = Math.max(0, -Math.floor(Math.log10(step) + 1e-9)), values = [];
  for (let k = Math.ceil(low / step - 1e-9); k * step <= high + 1e-9; k++) values.push((k * step).toFixed(digits));
  return values;
}

function valueAt(times, values, time) {
  const next = times.findIndex((t) => t >= time);
  if (next <= 0) return values[next < 0 ? values.length - 1 : 0];
  const share = (time - times[next - 1]) / (times[next] - times[next - 1]);
  return values[next - 1] + share * (values[next] - values[next - 1]);
}

// traces: {t, low, mean, high, colour, label}. lines: {t, y, colour, dash, label, fit}; the view holds those with `fit`.
// marks: {t, colour, label, text}, drawn on the first trace's mean.
function drawChart(figure, { title, unit, width, height, end, traces, lines, marks }) {
  const left = 52, right = width - 12, top = 24, bottom = height - 40, [trace] = traces;
  const seen = (t, y) => [...y.filter((_, i) => t[i] <= end), ...(t.length ? [valueAt(t, y, end)] : [])];
  const shown = [...traces.flatMap((own) => [seen(own.t, own.low), seen(own.t, own.high)]), ...lines.map((l) => (l.fit ? seen(l.t, l.y) : []))].flat();
  const pad = Math.max(0.07 * (Math.max(...shown) - Math.min(...shown)), 0.005);
  const low = Math.min(...shown) - pad, high = Math.max(...shown) + pad;
  const x = (t) => left + ((right - left) * t) / end, y = (v) => bottom - ((bottom - top) * (v - low)) / (high - low);
  const points = (t, values) => t.map((time, i) => `${x(time).toFixed(1)},${y(values[i]).toFixed(1)}`);
  const stroke = (line) => ({ fill: "none", stroke: line.colour, "stroke-width": line.width || 1.4, "stroke-dasharray": line.dash || "none" });
  const arrow = (px, py, colour) => element("path", { d: `M${px},${py} l-5,-9 h10 z`, fill: colour, stroke: "#fff", "stroke-width": 0.6 });
  const text = (px, py, anchor, words, more) => element("text", { x: px, y: py, "text-anchor": anchor, ...more }, words);

  const svg = element("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": `${title} over time` });
  for (const value of ticks(low, high, height / 45)) {
    svg.append(element("line", { x1: left, x2: right, y1: y(value), y2: y(value), stroke: "#e6e9ed" }), text(left - 6, y(value) + 4, "end", value));
  }
  for (const time of ticks(0, end, width / 75)) {
    svg.append(element("line", { x1: x(time), x2: x(time), y1: top, y2: bottom, stroke: "#e6e9ed" }), text(x(time), bottom + 16, "middle", time));
  }
  const readout = text(right, 14, "end", "", { class: "screen" });
  const plot = element("g", { "clip-path": `url(#${figure.id}-clip)` });
  svg.append(
    element("clipPath", { id: `${figure.id}-clip` }, element("rect", { x: left, y: top, width: right - left, height: bottom - top })),
    element("path", { d: `M${left},${top} V${bottom} H${right}`, fill: "none", stroke: "#5f6873" }),
    text(0, 14, "start", `${title}, ${unit}`, { "font-weight": 600 }),
    text((left + right) / 2, height - 6, "middle", "Time after the disturbance, s"),
    plot,
    readout,
  );
  const mean = (own) => ({ t: own.t, y: own.mean, colour: own.colour, width: own === trace ? 1.8 : 1.3 });
  const backToFront = [...traces].reverse();
  for (const own of backToFront) {
    const outline = [...points(own.t, own.low), ...points(own.t, own.high).reverse()];
    plot.append(element("path", { class: own === trace ? "spread" : "overlaid", d: `M${outline.join(" ")} z`, fill: own.colour, opacity: 0.22 }));
  }
  for (const line of [...lines, ...backToFront.map(mean)]) {
    if (line.t.length > 1) plot.append(element("path", { class: "line", d: `M${points(line.t, line.y).join(" ")}`, ...stroke(line) }));
  }
  let taken = -Infinity;
  for (const mark of marks.filter((m) => m.t <= end + 1e-3)) {
    const px = x(mark.t), py = y(valueAt(trace.t, trace.mean, mark.t));
    svg.append(element("g", { class: "mark" }, arrow(px, py, mark.colour)));
    // Stages that trip close together would print over each other; the table under the chart names them all.
    if (mark.text && px - 4 * mark.text.length > taken) {
      svg.append(text(px, py - 12, "middle", mark.text));
      taken = px + 4 * mark.text.length;
    }
  }

  const cursor = element("line", { y1: top, y2: bottom, stroke: "#5f6873", visibility: "hidden", class: "screen" });
  svg.append(cursor);
  svg.onpointermove = (event) => {
    const box = svg.getBoundingClientRect(), px = ((event.clientX - box.left) * width) / box.width;
    const time = Math.min(Math.max(((px - left) / (right - left)) * end, 0), end, trace.t.at(-1));
    const [least, most] = [trace.low, trace.high].map((values) => valueAt(trace.t, values, time).toFixed(3));
    readout.textContent = `${time.toFixed(1)} s: ${least} to ${most}`;
    for (const [name, value] of [["x1", x(time)], ["x2", x(time)], ["visibility", "visible"]]) cursor.setAttribute(name, value);
  };
  svg.onpointerleave = () => { readout.textContent = ""; cursor.setAttribute("visibility", "hidden"); };

  const key = (label, ...shapes) => element("span", {}, element("svg", { viewBox: "0 0 26 12" }, ...shapes), label);
  const dash = (line) => element("path", { d: "M0,6 H26", ...stroke(line) });
  const kinds = new Map(marks.filter((mark) => mark.label).map((mark) => [mark.label, mark.colour]));
  figure.replaceChildren(svg, element(
    "figcaption", {},
    ...traces.map((own) => key(own.label, element("rect", { width: 26, height: 12, fill: own.colour, opacity: 0.22 }), dash(mean(own)))),
    ...lines.filter((line) => line.label).map((line) => key(line.label, dash(line))),
    ...[...kinds].map(([label, colour]) => key(label, arrow(13, 11, colour))),
  ));
}
