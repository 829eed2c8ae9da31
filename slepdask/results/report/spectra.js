// The report of spectra: the map, the table's columns, and the view of one series.
// A series is known by its number in the flattened dimensions, and its `place` is its index along each.
"use strict";

const MOST_COLUMNS = 400; // of a map at a time, so that each has a pixel
const MOST_TICKS = 16;
const LONGEST_TICK = 20; // letters
const BAND_HEADROOM = 1.6; // the axis reaches at most so many times the highest curve
const MARKS = {
  doubtful: { symbol: "triangle-down", color: "#c77700" },
  unreliable: { symbol: "x", color: "firebrick" },
  failed: { symbol: "x", color: "black" },
};
const GRAVITY = ["failed", "unreliable", "doubtful", "pending", "sound"];

const sizes = data.dims.map((dim) => dim.labels.length);
const strides = sizes.map((_, index) => sizes.slice(index + 1).reduce((a, b) => a * b, 1));
const placeOf = (number) => sizes.map((size, index) => Math.floor(number / strides[index]) % size);
const numberAt = (place) => place.reduce((sum, at, index) => sum + at * strides[index], 0);
const verdictOf = (number) => data.words[data.verdicts[number]];
const adviceOf = (number) => data.advice[data.warnings[number]];
const labelOf = (dim, at) => (dim.notes?.[at] ? `${dim.labels[at]} ${dim.notes[at]}` : dim.labels[at]);
const present = [...data.verdicts.keys()].filter((number) => verdictOf(number) !== "missing");

function nameOf(number) {
  const labels = placeOf(number).map((at, index) => `${data.dims[index].name}=${labelOf(data.dims[index], at)}`);
  return labels.join(", ") || "The series";
}

function warningsOf(number) {
  const state = data.failures[number]?.[0] ?? (verdictOf(number) === "pending" ? "pending" : null);
  return [...(state ? [state] : []), ...adviceOf(number).map((advice) => advice.name)];
}

// The estimate and the two edges of its band, on the map's frequencies.
const outlines = byId("outlines").textContent;
function outlineOf(number) {
  const length = outlines.length / data.verdicts.length;
  return unpacked(outlines.slice(number * length, (number + 1) * length), 3);
}

// ---- The map

const map = { way: data.ways[0], start: 0, place: sizes.map(() => 0), numbers: [] };

function selector(title, labels, chosen, choose) {
  const menu = element("select", { name: title });
  labels.forEach((label, index) => menu.append(element("option", { selected: index === chosen }, label)));
  menu.onchange = () => {
    choose(menu.selectedIndex);
    drawSelectors();
    drawMap();
    byId("selectors").querySelector(`[name="${CSS.escape(title)}"]`)?.focus();
  };
  return element("label", {}, `${title} `, menu);
}

function drawSelectors() {
  const { way } = map;
  const menus = [];
  if (data.ways.length > 1) {
    const choose = (index) => Object.assign(map, { way: data.ways[index], start: 0 });
    menus.push(selector("along", data.ways.map((each) => each.name), data.ways.indexOf(way), choose));
  }
  if (!way.x && way.order.length > MOST_COLUMNS) {
    const starts = [...Array(Math.ceil(way.order.length / MOST_COLUMNS)).keys()].map((page) => page * MOST_COLUMNS);
    const labels = starts.map((start) => `${start + 1}–${Math.min(start + MOST_COLUMNS, way.order.length)}`);
    menus.push(selector("columns", labels, starts.indexOf(map.start), (index) => (map.start = starts[index])));
  }
  data.dims.forEach((dim, index) => {
    if (index === way.dim || sizes[index] === 1 || way.fixed.some(([fixed]) => fixed === index)) return;
    const labels = dim.labels.map((_, at) => labelOf(dim, at));
    menus.push(selector(dim.name, labels, map.place[index], (at) => (map.place[index] = at)));
  });
  byId("selectors").replaceChildren(...menus);
}

const shortened = (text) => (text.length > LONGEST_TICK ? `${text.slice(0, LONGEST_TICK - 1)}…` : text);

// The columns' places along the map's dimension, their centres and edges, and the ticks.
function columnsOf(way) {
  if (way.x) return way;
  const dim = data.dims[way.dim];
  const order = way.order.slice(map.start, map.start + MOST_COLUMNS);
  const x = [...order.keys()];
  const most = Math.min(MOST_TICKS, byId("map").clientWidth / 40);
  const named = x.filter((column) => column % Math.ceil(x.length / most) === 0);
  const names = named.map((column) => shortened(dim.notes?.[order[column]] || dim.labels[order[column]]));
  return { order, x, edges: [...x, x.length].map((edge) => edge - 0.5), ticks: [named, names] };
}

// Dark to bright as a power of the value, or blue to red if there are negative values.
function colouring(spectra) {
  const { top, power, ticks, negligible } = data.scale;
  const stops = (name) => data.colours[name].map((each, index, all) => [index / (all.length - 1), each]);
  const colorbar = { title: { text: data.symbol, side: "right" }, thickness: 12, outlinewidth: 0, xpad: 4 };
  if (spectra.some((spectrum) => spectrum.some((value) => value < -negligible * top))) {
    return { shade: (value) => value, style: { colorscale: stops("RdBu_r"), zmid: 0, colorbar } };
  }
  const shade = (value) => (value === null ? null : (Math.max(value, 0) / top) ** power);
  Object.assign(colorbar, { tickvals: ticks.map(shade), ticktext: ticks.map(String) });
  return { shade, style: { colorscale: stops("magma"), zmin: 0, zmax: 1, colorbar } };
}

function drawMap() {
  const { way } = map;
  for (const [dim, at] of way.fixed) map.place[dim] = at;
  const { order, x, edges, ticks } = columnsOf(way);
  const at = (index) => numberAt(map.place.map((own, dim) => (dim === way.dim ? index : own)));
  const numbers = order.map((index) => (index < 0 || verdictOf(at(index)) === "missing" ? null : at(index)));
  const spectra = numbers.map((number) => (number === null ? data.outline.omega.map(() => null) : outlineOf(number)[0]));
  const names = numbers.map((number) => (number === null ? "" : literal(`${nameOf(number)}: ${verdictOf(number)}`)));
  const rows = (cell) => data.outline.omega.map((_, row) => numbers.map((_, column) => cell(column, row)));
  const { shade, style } = colouring(spectra);
  const picture = {
    type: "heatmap",
    x: edges,
    y: data.outline.edges,
    z: rows((column, row) => shade(spectra[column][row])),
    customdata: rows((column, row) => spectra[column][row]),
    text: rows((column) => names[column]),
    hovertemplate: "%{text}<br>%{customdata:.4~g} at ω = %{y}<extra></extra>",
    ...style,
  };
  const marks = Object.entries(MARKS).map(([word, marker]) => {
    const columns = [...numbers.keys()].filter((column) => numbers[column] !== null && verdictOf(numbers[column]) === word);
    return {
      name: word,
      x: columns.map((column) => x[column]),
      y: columns.map(() => 0),
      text: columns.map((column) => names[column]),
      yaxis: "y2",
      mode: "markers",
      marker: { ...marker, size: 10 },
      cliponaxis: false,
      hoverinfo: "text",
    };
  });
  const line = (at) => ({ type: "line", x0: at, x1: at, yref: "y domain", y0: 0, y1: 1, line: { color: "#aaa", width: 1 } });
  const shapes = way.x ? ticks[0].slice(1, -1).map(line) : [];
  const column = table.chosen === null ? -1 : numbers.indexOf(table.chosen);
  if (column >= 0) {
    shapes.push({ ...line(edges[column]), type: "rect", x1: edges[column + 1], line: { color: "#5fd7e8", width: 2 } });
  }
  const range = [edges[0], edges.at(-1)];
  const title = way.x ? "" : literal(data.dims[way.dim].name);
  Object.assign(map, { numbers, edges });
  byId("map-note").textContent = mapNote(numbers, spectra);
  return draw("map", [picture, ...marks.filter((mark) => mark.x.length)], {
    xaxis: axis(title, { range, tickvals: ticks[0], ticktext: ticks[1].map(literal), showgrid: false, zeroline: false }),
    yaxis: axis("ω", { range: [...data.range], domain: [0, 0.95], showgrid: false }),
    yaxis2: { domain: [0.95, 1], range: [-1, 1], visible: false, fixedrange: true },
    shapes: [{ ...line(range[0]), type: "rect", x1: range[1], fillcolor: "#999", layer: "below" }, ...shapes],
    showlegend: true,
  });
}

function mapNote(numbers, spectra) {
  const drawn = new Set(map.way.order.filter((index) => index >= 0)).size;
  const notes = ["Click a column to see its series."];
  if (drawn < map.way.momenta) notes.push(`The path holds ${drawn} of the ${map.way.momenta} momenta.`);
  if (spectra.some((spectrum) => spectrum[0] === null)) notes.push("A grey column has no spectrum.");
  return notes.join(" ");
}

function clickOnMap({ points: [point] }) {
  const column = map.edges.slice(1).findIndex((edge) => point.x <= edge);
  const number = map.numbers[column] ?? null;
  if (number !== null) table.click(number);
}

// ---- One series

function bandTraces(omega, [low, high], name, index, opacity, showlegend) {
  const line = { width: opacity < 0.2 ? 0.6 : 0, color: colour(index, 0.6) };
  const edge = { x: omega, mode: "lines", line, legendgroup: name, name, hovertemplate: "%{y}<extra></extra>" };
  return [
    { ...edge, y: low, showlegend: false },
    { ...edge, y: high, fill: "tonexty", fillcolor: colour(index, opacity), showlegend },
  ];
}

// Each curve has its `name` and `values`, and may have the bands `truth` and `scatter`, and `deltas`.
function drawCurves(omega, curves, symbol) {
  const traces = curves.flatMap(({ name, values, truth, scatter }, index) => [
    ...(truth ? bandTraces(omega, truth.edges, truth.meaning, index, 0.13, true) : []),
    ...(scatter ? bandTraces(omega, scatter.edges, scatter.meaning, index, 0.35, index === 0) : []),
    { x: omega, y: values, name, mode: "lines", line: { color: colour(index), width: 2 }, legendrank: index },
  ]);
  const visible = (values) => values.filter((_, at) => data.range[0] <= omega[at] && omega[at] <= data.range[1]);
  const reach = BAND_HEADROOM * Math.max(0, ...curves.flatMap((curve) => visible(curve.values).map(Math.abs)));
  const heights = traces.flatMap((trace) => visible(trace.y));
  const [low, high] = [Math.max(Math.min(0, ...heights), -reach), Math.min(Math.max(0, ...heights), reach)];
  const margin = 0.04 * (high - low || 1);
  for (const [position, weight] of curves[0]?.deltas ?? []) {
    const name = `δ peak of weight ${numberText(weight, 3)}`;
    const top = weight > 0 ? high + margin : low - margin;
    traces.push({ x: [position, position], y: [0, top], name, mode: "lines", line: { color: "#1d232a", width: 2 } });
  }
  return draw("curves", traces, {
    xaxis: axis("ω", { range: [...data.range] }),
    yaxis: axis(symbol, { range: [low - margin, high + margin] }),
    hovermode: "x",
    showlegend: true,
  });
}

function drawDetails(details) {
  const curve = (text) => unpacked(text)[0];
  const band = (own) => own && { meaning: own.meaning, edges: own.edges.map(curve) };
  const curves = details.curves.map(({ name, deltas, values, truth, scatter }) => ({
    name,
    deltas,
    values: curve(values),
    truth: band(truth),
    scatter: band(scatter),
  }));
  const x = curve(details.fit.points);
  const traces = details.fit.parts.flatMap((part, index, all) => {
    const prefix = all.length > 1 ? ["Re ", "Im "][index] : "";
    const points = { x, mode: "markers", marker: { color: colour(index), size: 4 } };
    const bars = { array: curve(part.g_error), color: colour(index, 0.5), width: 0, thickness: 1 };
    const right = { xaxis: "x2", yaxis: "y2" };
    return [
      { ...points, y: curve(part.residual), name: `${prefix}residual`, showlegend: false },
      { ...points, ...right, y: curve(part.g), error_y: bars, name: `${prefix}data` },
      { x, ...right, y: curve(part.g_fit), name: "fit", mode: "lines", line: { color: "#333", width: 1 }, showlegend: !index },
    ];
  });
  const oneError = { type: "rect", xref: "x domain", x0: 0, x1: 1, y0: -1, y1: 1, fillcolor: "#e8eaee", layer: "below" };
  const layout = {
    xaxis: axis(data.axis, { domain: [0, 0.53] }),
    yaxis: axis("(data − fit) / error"),
    xaxis2: axis(data.axis, { domain: [0.66, 1], anchor: "y2" }),
    yaxis2: axis("", { anchor: "x2" }),
    shapes: [{ ...oneError, line: { width: 0 } }],
    legend: { orientation: "h", x: 1, xanchor: "right", y: 1, yanchor: "bottom" },
  };
  return [drawCurves(data.omega, curves, data.curveSymbol), draw("fit", traces, layout, false)];
}

function drawOutline([values, ...edges]) {
  const truth = edges[0][0] === null ? null : { meaning: "95% band for the true spectrum", edges };
  const curves = values[0] === null ? [] : [{ name: "estimate", values, truth }];
  return [drawCurves(data.outline.omega, curves, data.symbol), draw("fit", [])];
}

function describe(number, details, hasSpectrum) {
  const word = verdictOf(number);
  const paragraph = (className, ...children) => element("p", { className }, ...children);
  const meaning = data.meanings[word] ?? data.failures[number]?.[1] ?? "the job has not come to this series";
  const lines = [paragraph("", element("span", { className: `verdict ${word}` }, word), `: ${meaning}`)];
  for (const { level, cause, cure } of adviceOf(number)) {
    lines.push(paragraph(`warning ${level}`, `${cause}; ${cure}`));
  }
  const facts = data.numbers.filter(([, values]) => values[number] !== null);
  const texts = facts.map(([name, values]) => `${name} ${numberText(values[number])}`);
  if (details?.peaks) texts.push(`peaks: ${details.peaks}${details.peaks.includes("~") ? " (~ joins two that may be one)" : ""}`);
  lines.push(paragraph("quiet", texts.join(" · ")));
  if (hasSpectrum && !details) {
    lines.push(paragraph("quiet", "The page holds only this outline, without residuals. `slepdask plot --select` draws all."));
  }
  byId("series-name").textContent = nameOf(number);
  byId("series-text").replaceChildren(...lines);
}

function showBounds(number, windows) {
  if (!windows) return byId("bounds").replaceChildren();
  const rows = windows[0].map((label, index) => [label, ...windows[1][index].map((value) => numberText(value))]);
  const assured = verdictOf(number) === "sound" ? "" : ", which are not assured for this series";
  const caption = element("p", { className: "quiet" }, `The weight in windows of ω, with its 95% bounds${assured}:`);
  byId("bounds").replaceChildren(caption, plainTable(["window", "weight", "lower", "upper"], rows));
}

function show(number) {
  const details = detailsOf(number);
  const outline = outlineOf(number);
  const hasSpectrum = outline[0][0] !== null;
  describe(number, details, hasSpectrum);
  showBounds(number, details?.windows ?? (hasSpectrum && data.windows && [data.windows[0], data.windows[1][number]]));
  const drawings = details ? drawDetails(details) : drawOutline(outline);
  if (map.way) {
    map.place = placeOf(number);
    const holds = (way) => way.fixed.every(([dim, at]) => map.place[dim] === at);
    if (!holds(map.way)) map.way = data.ways.find(holds); // the series belongs to another lattice
    const column = map.way.order.indexOf(map.place[map.way.dim]);
    map.start = map.way.x ? 0 : column - (column % MOST_COLUMNS);
    drawSelectors();
    drawings.push(drawMap());
  }
  return Promise.all(drawings);
}

// ---- The page

const labelColumns = data.dims.map((dim, index) => ({
  title: dim.name,
  isLabel: true,
  text: (number) => labelOf(dim, placeOf(number)[index]),
  key: (number) => (dim.values ?? dim.labels)[placeOf(number)[index]],
}));
const numberColumns = data.numbers.map(([title, values]) => ({
  title,
  text: (number) => numberText(values[number], 4),
  key: (number) => values[number],
}));
const gravityOf = (number) => GRAVITY.indexOf(verdictOf(number));
const warningText = (number) => warningsOf(number).join(", ");
const table = new Table({
  numbers: [...present].sort((a, b) => gravityOf(a) - gravityOf(b)),
  columns: [
    { title: "verdict", isVerdict: true, text: verdictOf, key: gravityOf },
    ...labelColumns,
    ...numberColumns,
    { title: "warnings", text: warningText, key: (number) => warningText(number) || null },
  ],
  verdictOf,
  warningsOf,
  show,
});

// The page opens on the worst series that has a spectrum.
const first = table.numbers.find((number) => byId(`details-${number}`)) ?? table.numbers[0];
byId("overview").hidden = !map.way;
byId("series").hidden = first === undefined;
if (first !== undefined) {
  announceReady([table.choose(first).then(() => map.way && byId("map").on("plotly_click", clickOnMap))]);
}
