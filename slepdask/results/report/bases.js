// The report of bases: their sizes, the table's columns, and the nodes and eigenvalues of one pair.
"use strict";

const pairs = [...data.states.keys()];
const nameOf = (pair) => `β = ${data.beta[pair]}, ω_max = ${data.omega_max[pair]}`;
const dots = { mode: "lines+markers", line: { color: colour(0), width: 1 }, marker: { size: 5 } };

function drawSizes() {
  const done = pairs.filter((pair) => data.size[pair] !== null);
  const trace = {
    x: done.map((pair) => data.beta[pair] * data.omega_max[pair]),
    y: done.map((pair) => data.size[pair]),
    text: done.map(nameOf),
    mode: "markers",
    marker: { color: colour(0), size: 9 },
    hoverinfo: "text+y",
  };
  byId("overview").hidden = !done.length;
  if (!done.length) return null;
  byId("map-note").textContent = "Click a point to see its basis. Pairs with the same product share a point.";
  return draw("map", [trace], { xaxis: axis("β ω_max"), yaxis: axis("number of nodes") }).then((figure) =>
    figure.on("plotly_click", ({ points: [point] }) => table.click(done[point.pointIndex])),
  );
}

function show(pair) {
  const details = detailsOf(pair);
  const absent = data.states[pair] === "done" ? "left out of this page; `slepdask export` has it" : data.states[pair];
  byId("series-name").textContent = nameOf(pair);
  byId("series-text").textContent = details ? `${data.size[pair]} functions and nodes` : `This basis is ${absent}.`;
  const rows = details?.tau.map((tau, n) => [n, tau, details.weight[n], details.chi[n], details.decades[n]].map(String));
  const titles = ["n", "node τ", "weight", "eigenvalue χ", "log₁₀ |μ/μ₀|"];
  byId("bounds").replaceChildren(...(details ? [plainTable(titles, rows)] : []));
  const eigenvalues = details ? [{ ...dots, y: details.decades, name: "eigenvalues" }] : [];
  const nodes = details ? [{ ...dots, x: details.tau, y: details.weight, name: "nodes" }] : [];
  return Promise.all([
    draw("curves", eigenvalues, { xaxis: axis("n"), yaxis: axis("eigenvalue, log₁₀ |μ<sub>n</sub> / μ₀|") }),
    draw("fit", nodes, { xaxis: axis("node τ"), yaxis: axis("weight", { rangemode: "tozero" }) }),
  ]);
}

const column = (title, values, isLabel = false) => ({
  title,
  isLabel,
  text: (pair) => String(values[pair] ?? ""),
  key: (pair) => values[pair],
});
const stateOf = (pair) => data.states[pair];
const table = new Table({
  numbers: [...pairs],
  columns: [
    column("beta", data.beta, true),
    column("omega_max", data.omega_max, true),
    { title: "state", isVerdict: true, text: stateOf, key: stateOf },
    column("nodes", data.size),
    column("Shannon number", data.shannon_number),
  ],
  verdictOf: stateOf,
  show,
});
announceReady([drawSizes(), table.choose(pairs.find((pair) => byId(`details-${pair}`)) ?? 0)]);
