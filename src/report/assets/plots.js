"use strict";
// Small SVG plots. All text goes in as text nodes, never as markup.
const data = JSON.parse(document.getElementById("data").textContent);
const report = document.getElementById("report");
const COLOURS = ["#1f66ad", "#d9730d", "#2b8a57", "#a2449a"];
const DAY = 86400e3;

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}
const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

function number(value, digits = 4) {
  if (Number.isInteger(value) && Math.abs(value) < 1e15) return value.toLocaleString("en-US");
  const short = Number(value.toPrecision(digits));
  return Math.abs(short) >= 1e7 || Math.abs(short) < 1e-4 ? short.toExponential() : String(short);
}
const count = (n, noun) => `${number(n)} ${noun}${n === 1 ? "" : "s"}`;

function extent(lists) {
  let [least, most] = [Infinity, -Infinity];
  for (const value of lists.flat()) [least, most] = [Math.min(least, value), Math.max(most, value)];
  const half = Math.abs(least) * 1e-3 || 1;
  return least < most ? [least, most] : [least - half, most + half];
}

function numberTicks([least, most], wanted) {
  const power = 10 ** Math.floor(Math.log10((most - least) / wanted));
  const step = power * [1, 2, 5, 10].find((factor) => (most - least) / (power * factor) <= wanted);
  const first = Math.ceil(least / step);
  return Array.from({ length: Math.min(20, Math.floor(most / step) - first + 1) }, (_, i) => {
    const value = Number(((first + i) * step).toPrecision(14));
    const tiny = value !== 0 && Math.abs(value) < 1e-4;
    return [value, tiny || Math.abs(value) >= 1e7 ? value.toExponential() : String(value)];
  });
}

function dateTicks([least, most], wanted) {
  const iso = (days) => new Date(Math.round(days * DAY)).toISOString();
  const gap = (most - least) / wanted;
  if (gap < 20) {
    const seconds = [1, 5, 15, 60, 300, 900, 3600, 10800, 21600, 43200, 86400, 172800, 604800, 1209600, 1814400];
    const step = seconds.find((candidate) => candidate / 86400 >= gap) / 86400;
    const label = (days) => iso(days).slice(...(step >= 1 ? [0, 10] : step >= 1 / 1440 ? [5, 16] : [11, 19])).replace("T", " ");
    const first = Math.ceil(least / step);
    return Array.from({ length: Math.floor(most / step) - first + 1 }, (_, i) => [(first + i) * step, label((first + i) * step)]);
  }
  const months = [1, 2, 3, 6, 12, 24, 60, 120, 240, 600, 1200, 6000, 1e6].find((candidate) => candidate * 30.4 >= gap);
  const ticks = [];
  for (let month = Math.floor((1970 * 12 + least / 30.44) / months) * months; ; month += months) {
    const days = new Date(0).setUTCFullYear(0, month, 1) / DAY;
    if (!(days <= most)) return ticks;
    if (days >= least) ticks.push([days, iso(days).slice(0, months >= 12 ? 4 : 7)]);
  }
}

/** Axes and their scales. `options.time` lists the axes that show the data's times. */
function frame(width, height, xs, ys, options) {
  const ticks = (axis, span, wanted) => (data.dates && options.time.includes(axis) ? dateTicks : numberTicks)(span, wanted);
  const yTicks = ticks("y", ys, Math.max(3, height / 50));
  const left = 14 + 7 * Math.max(2, ...yTicks.map(([, label]) => label.length));
  const [right, top, bottom] = [width - 14, 8, height - (options.xLabel ? 38 : 24)];
  const x = (value) => (left + ((value - xs[0]) / (xs[1] - xs[0])) * (right - left)).toFixed(1);
  const y = (value) => (bottom - ((value - ys[0]) / (ys[1] - ys[0])) * (bottom - top)).toFixed(1);
  const root = svg("svg", { width, height, role: "img", "aria-label": options.label });
  for (const [value, label] of yTicks) {
    root.append(svg("line", { x1: left, x2: right, y1: y(value), y2: y(value), stroke: "#e9edf2" }));
    root.append(svg("text", { x: left - 6, y: y(value), dy: 4, "text-anchor": "end" }, label));
  }
  const longest = Math.max(4, ...ticks("x", xs, 5).map(([, label]) => label.length));
  for (const [value, label] of ticks("x", xs, Math.max(2, (right - left) / (8 * longest + 30)))) {
    root.append(svg("line", { x1: x(value), x2: x(value), y1: bottom, y2: bottom + 4, stroke: "#aab5c2" }));
    const anchor = Number(x(value)) + 3.5 * label.length > width ? "end" : "middle";
    root.append(svg("text", { x: x(value), y: bottom + 17, "text-anchor": anchor }, label));
  }
  root.append(svg("line", { x1: left, x2: right, y1: bottom, y2: bottom, stroke: "#aab5c2" }));
  if (options.xLabel) root.append(svg("text", { x: (left + right) / 2, y: height - 4, "text-anchor": "middle" }, options.xLabel));
  return { root, x, y, left, right, top, bottom };
}

/** A figure that is drawn at its real width, and again when that changes or `redraw` is called. */
function figure(caption, draw) {
  const canvas = html("div");
  const node = html("figure", {}, html("figcaption", {}, caption), canvas);
  let width = 0;
  node.redraw = () => {
    width = node.clientWidth;
    if (width > 0) canvas.replaceChildren(draw(width));
  };
  node.fit = () => node.clientWidth !== width && node.redraw();
  return node;
}
const fitFigures = () => document.querySelectorAll("figure").forEach((node) => node.fit());
window.addEventListener("resize", fitFigures);

/** Each layer has `x`, and any of a line `mean`, a band `lower` and `upper`, and `dots`. */
function plot(caption, layers, options = {}) {
  return figure(caption, (width) => {
    const shown = typeof layers === "function" ? layers() : layers;
    const [least, most] = extent(shown.flatMap((layer) => [layer.mean, layer.lower, layer.upper, layer.dots].filter(Boolean)));
    const ys = [least - (most - least) * 0.04, most + (most - least) * 0.04];
    const xs = extent(shown.map((layer) => layer.x));
    const { root, x, y } = frame(width, options.height ?? 260, xs, ys, { time: "x", label: caption, ...options });
    for (const layer of shown) {
      const { colour = COLOURS[0], opacity = 1, weight = 2 } = layer;
      const trace = (values) => values.map((value, i) => `${x(layer.x[i])},${y(value)}`);
      if (layer.lower) {
        root.append(svg("polygon", { points: [...trace(layer.lower), ...trace(layer.upper).reverse()].join(" "), fill: colour, opacity: 0.2 }));
      }
      if (layer.mean) {
        root.append(svg("polyline", { points: trace(layer.mean).join(" "), fill: "none", stroke: colour, "stroke-width": weight, opacity }));
      }
      if (layer.dots) {
        const d = trace(layer.dots).map((point) => `M${point}h0`).join("");
        root.append(svg("path", { d, stroke: colour, "stroke-width": 2.5 * weight, "stroke-linecap": "round", opacity }));
      }
    }
    return root;
  });
}

function heatMap(caption, times, rows) {
  const [least, most] = extent(rows);
  const colour = (value) => {
    const share = Math.abs(value) / Math.max(-least, most);
    return `rgb(${(value < 0 ? [31, 102, 173] : [178, 34, 34]).map((full) => Math.round(250 + (full - 250) * share))})`;
  };
  return figure(`${caption}, from ${number(least, 3)} to ${number(most, 3)} (red is positive, blue negative)`, (width) => {
    const span = extent([times]);
    const side = Math.min(width, 460);
    const { root, left, right, top, bottom } = frame(side, side - 30, span, span, { time: "xy", label: caption });
    const image = html("canvas", { width: 400, height: 400 });
    const paint = image.getContext("2d");
    const edges = [span[0], ...times.slice(1).map((time, i) => (time + times[i]) / 2), span[1]].map((time) =>
      Math.round((400 * (time - span[0])) / (span[1] - span[0])));
    rows.forEach((row, i) => row.forEach((value, j) => {
      paint.fillStyle = colour(value);
      paint.fillRect(edges[j], 400 - edges[i + 1], edges[j + 1] - edges[j], edges[i + 1] - edges[i]);
    }));
    root.append(svg("image", { href: image.toDataURL(), x: left, y: top, width: right - left, height: bottom - top, preserveAspectRatio: "none" }));
    return root;
  });
}

const figures = (least, ...children) => html("div", { class: "figures", style: `--least: ${least}px` }, ...children);

function table(headings, rows) {
  const shown = (value) => (typeof value === "number" ? number(value) : Array.isArray(value) ? value.map(shown).join(", ") : String(value));
  const row = (tag, cells) => html("tr", {}, ...cells.map((cell) => html(tag, {}, shown(cell))));
  return html("table", {}, row("th", headings), ...rows.map((cells) => row("td", cells)));
}

function section(title, about, ...children) {
  report.append(html("h2", {}, title), html("p", { class: "about" }, about), ...children);
}

function verdict(title, doubtful, ...paragraphs) {
  const warnings = data.summary.warnings.map((warning) => html("p", {}, html("strong", {}, "Warning: "), warning));
  const kind = doubtful || warnings.length > 0 ? "verdict doubtful" : "verdict";
  report.append(html("h1", {}, title), html("div", { class: kind, id: "verdict" }, ...paragraphs, ...warnings));
}
