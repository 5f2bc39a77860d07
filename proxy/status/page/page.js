// Draws /overview (see overview.h). Whatever comes from the daemon goes into text nodes.
"use strict";

const REFRESH_MS = 2000;
const PATIENCE_MS = 5000;
const TIERS = ["memory", "disk", "sibling", "iscsi", "parent", "origin"];
const MARGIN = {left: 72, top: 8, bottom: 22};

let latest = null;
let answeredAt = null;
let pointerX = null;

const byId = id => document.getElementById(id);
const chosen = name => document.querySelector(`input[name=${name}]:checked`).value;
const sum = numbers => numbers.reduce((a, b) => a + b, 0);

function element(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children);
  return node;
}

function shape(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

// Leaves alone what has not changed, so that a selection or a scrolled table survives a refresh.
function fill(parent, nodes) {
  nodes.forEach((node, i) => {
    const old = parent.children[i];
    if (!old) parent.append(node);
    else if (!old.isEqualNode(node)) old.replaceWith(node);
  });
  while (parent.children.length > nodes.length) parent.lastElementChild.remove();
}

function drawCell(cell, column) {
  const td = element("td", column.numeric ? "numeric" : "", cell.text);
  if ("good" in cell) td.classList.add(cell.good ? "good" : "bad");
  if ("share" in cell) {
    const meter = element("span", "meter");
    meter.style.setProperty("--share", `${100 * cell.share}%`);
    td.append(meter);
  }
  return td;
}

function drawTable({title, columns, rows, empty}) {
  const headings = columns.map(column => element("th", column.numeric ? "numeric" : "", column.text));
  const lines = rows.map(row => element("tr", "", ...row.map((cell, i) => drawCell(cell, columns[i]))));
  const content = rows.length ? element("table", "", element("tr", "", ...headings), ...lines)
                              : element("p", "empty", empty);
  return element("section", "", element("h2", "", title), content);
}

function drawFigure({label, value, note}) {
  return element("div", "", element("dt", "", label), element("dd", "value", value),
                 element("dd", "note", note));
}

function sizeUnit(bytes) {
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), 4);
  return {size: 1024 ** power, name: [" B", " KB", " MB", " GB", " TB"][power]};
}

const MEASURES = {responses: () => ({size: 1, name: ""}), bytes: sizeUnit};

function say(amount, unit) {
  return (amount / unit.size).toLocaleString("en", {maximumFractionDigits: 2}) + unit.name;
}

function clock(ms, withSeconds) {
  return new Date(ms).toLocaleTimeString([], {timeStyle: withSeconds ? "medium" : "short"});
}

// The least of 1, 2 or 5 times a power of ten that is at least `least`.
function roundUp(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find(factor => factor * power >= least);
}

// Where things go. The newest step is at the right edge, and values are rates.
function layOut(ring, steps, unitOf) {
  const {width, height} = byId("chart").getBoundingClientRect();
  const seconds = ring.step_ms / 1000;
  const peak = Math.max(...steps.map(sum)) / seconds || 1;
  const unit = unitOf(peak);
  const gap = roundUp(Math.max(peak / unit.size / 4, 0.01)) * unit.size;
  const lines = Math.ceil(peak / gap);
  const stepWidth = Math.max(width - MARGIN.left, 1) / ring.steps;
  const floor = height - MARGIN.bottom;
  return {
    width, height, floor, stepWidth, unit, gap, lines, seconds,
    x: step => width - (steps.length - step) * stepWidth,
    y: rate => floor - rate / (gap * lines) * (floor - MARGIN.top),
  };
}

function drawRateAxis(plot) {
  return Array.from({length: plot.lines + 1}, (_, line) => {
    const y = Math.round(plot.y(line * plot.gap)) + 0.5;
    return shape("g", {}, shape("line", {x1: MARGIN.left, x2: plot.width, y1: y, y2: y}),
                 shape("text", {x: MARGIN.left - 8, y: y + 4, "text-anchor": "end"},
                       line ? `${say(line * plot.gap, plot.unit)}/s` : "0"));
  });
}

function drawTimeAxis(plot, ring, stepCount) {
  const every = plot.width < 640 ? 60 : ring.step_ms < 60000 ? 12 : 10;
  const labels = [];
  for (let step = stepCount - ring.steps; step < stepCount; step++) {
    const ms = ring.start_ms + step * ring.step_ms;
    if (ms / ring.step_ms % every === 0 && plot.x(step) < plot.width - 30)
      labels.push(shape("text", {x: plot.x(step), y: plot.height - 4, "text-anchor": "middle"},
                        clock(ms)));
  }
  return labels;
}

// Without this, the time before the daemon's start would look like a time without traffic.
function drawUnrecorded(plot) {
  const width = plot.x(0) - MARGIN.left;
  if (width < 1) return [];
  const label = shape("text", {x: MARGIN.left + 10, y: MARGIN.top + 18}, "Before the start");
  return [shape("rect", {class: "unrecorded", x: MARGIN.left, y: MARGIN.top, width,
                         height: plot.floor - MARGIN.top}), ...width > 140 ? [label] : []];
}

function drawStack(plot, amounts, step) {
  const width = plot.stepWidth > 4 ? plot.stepWidth - 1 : plot.stepWidth;
  return amounts.flatMap((amount, tier) => {
    const y = plot.y(sum(amounts.slice(0, tier + 1)) / plot.seconds);
    const height = plot.floor - plot.y(amount / plot.seconds);
    return amount ? [shape("rect", {class: TIERS[tier], x: plot.x(step), y, width, height})] : [];
  });
}

function drawLegend(steps, unitOf) {
  fill(byId("legend"), TIERS.flatMap((name, tier) => {
    const total = sum(steps.map(amounts => amounts[tier]));
    return total ? [element("li", name, `${name} `, element("b", "", say(total, unitOf(total))))] : [];
  }));
}

function drawChart() {
  if (!latest) return;
  const ring = latest.history[chosen("ring")];
  const steps = ring[chosen("measure")];
  const unitOf = MEASURES[chosen("measure")];
  const plot = layOut(ring, steps, unitOf);
  const pointed = pointerX === null ? -1 : Math.floor((pointerX - plot.x(0)) / plot.stepWidth);
  const marker = steps[pointed] ? [shape("rect", {
    class: "pointed", x: plot.x(pointed), y: 0, width: plot.stepWidth, height: plot.floor})] : [];
  byId("chart").replaceChildren(
    ...drawUnrecorded(plot), ...marker, ...drawRateAxis(plot),
    ...drawTimeAxis(plot, ring, steps.length),
    ...steps.flatMap((amounts, step) => drawStack(plot, amounts, step)));

  const from = ring.start_ms + pointed * ring.step_ms;
  byId("period").textContent =
    steps[pointed] ? `${clock(from, true)} to ${clock(from + ring.step_ms, true)}`
                   : steps.flat().some(Boolean) ? "In this period" : "No responses in this period";
  drawLegend(steps[pointed] ? [steps[pointed]] : steps, unitOf);
}

function drawState(text, good) {
  Object.assign(byId("state"), {textContent: text, className: good ? "good" : "bad"});
  document.title = `${latest ? latest.name : "Spirula"}: ${text}`;
}

function draw() {
  byId("name").textContent = latest.name;
  byId("summary").textContent = latest.summary;
  drawState(latest.ready ? "Ready" : "Not ready", latest.ready);
  byId("trouble").hidden = !latest.trouble.length;
  fill(byId("trouble"), latest.trouble.map(text => element("li", "", text)));
  fill(byId("figures"), latest.figures.map(drawFigure));
  fill(byId("tables"), latest.tables.map(drawTable));
  drawChart();
}

function drawSilence() {
  drawState("Not answering", false);
  byId("silence").textContent = "The daemon does not answer. " +
    (answeredAt ? `These figures are from ${answeredAt.toLocaleString()}. ` : "") + "Still trying.";
}

async function ask() {
  try {
    const response = await fetch("overview", {signal: AbortSignal.timeout(PATIENCE_MS)});
    return response.ok ? await response.json() : null;
  } catch {
    return null;
  }
}

async function refresh() {
  const answer = await ask();
  setTimeout(refresh, REFRESH_MS);
  document.body.classList.toggle("silent", !answer);
  byId("silence").hidden = Boolean(answer);
  if (!answer) return drawSilence();
  latest = answer;
  answeredAt = new Date();
  draw();
}

function point(x) {
  pointerX = x;
  drawChart();
}

byId("chart").addEventListener("pointermove", event =>
  point(event.clientX - byId("chart").getBoundingClientRect().left));
byId("chart").addEventListener("pointerleave", () => point(null));
addEventListener("change", drawChart);
addEventListener("resize", drawChart);
refresh();
