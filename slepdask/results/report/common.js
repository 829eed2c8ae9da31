// What the reports of spectra and of bases share: the page's data, safe text, figures, and the table.
"use strict";

const ROWS_PER_PAGE = 25;
const LEVELS = 32767;
const COLOURS = ["31,119,180", "255,127,14"];

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const detailsOf = (number) => JSON.parse(byId(`details-${number}`)?.textContent ?? "null");
const numberText = (value, digits = 5) => (value ? value.toPrecision(digits) : String(value ?? ""));
const colour = (index, opacity = 1) => `rgba(${COLOURS[index]},${opacity})`;

// The inverse of `packed` in packing.py, for a text that holds so many curves of one length.
function unpacked(text, count = 1) {
  const raw = atob(text);
  const bytes = new Uint8Array(raw.length);
  for (let i = 0; i < raw.length; i++) bytes[i] = raw.charCodeAt(i);
  const view = new DataView(bytes.buffer);
  const length = bytes.length / count;
  return Array.from({ length: count }, (_, curve) => {
    const size = view.getFloat32(curve * length, true);
    return Array.from({ length: (length - 4) / 2 }, (_, point) => {
      const level = view.getInt16(curve * length + 4 + 2 * point, true);
      return level < -LEVELS ? null : (size * level * Math.abs(level)) / LEVELS ** 2;
    });
  });
}

// Children that are strings become text, whatever they hold.
function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

// Plotly reads some tags and entities in its texts.
const literal = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

function plainTable(titles, rows) {
  const line = (tag, cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));
  const body = element("tbody", {});
  for (const cells of rows) body.append(line("td", cells));
  return element("table", {}, element("thead", {}, line("th", titles)), body);
}

const axis = (title, more = {}) => ({
  title: { text: title, standoff: 6 },
  automargin: true,
  showline: true,
  zeroline: false,
  ticks: "outside",
  exponentformat: "power",
  gridcolor: "#eef0f3",
  hoverformat: ".4~g",
  ...more,
});

// Without traces the figure is hidden. On a touch screen, dragging scrolls the page and does not zoom.
function draw(id, traces, layout, hasButtons = true) {
  const byTouch = matchMedia("(pointer: coarse)").matches;
  const figure = byId(id);
  figure.hidden = !traces.length;
  if (figure.hidden) return Plotly.purge(figure);
  const shared = {
    margin: { l: 10, r: 10, t: 24, b: 10 },
    font: { family: "system-ui, sans-serif", size: 12, color: "#1d232a" },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" },
    dragmode: byTouch ? false : "zoom",
  };
  const config = { responsive: true, displaylogo: false, modeBarButtons: [["toImage", "resetScale2d"]] };
  if (byTouch || !hasButtons) config.displayModeBar = false;
  return Plotly.react(figure, traces, { ...shared, ...layout }, config);
}

// In one column, the series stands elsewhere than the click that chose it.
function bringSeriesIntoView() {
  if (!matchMedia("(min-width: 1000px)").matches) byId("series").scrollIntoView();
}

// The table of all `numbers`. A column has a `title`, and gives each number's `text` and its `key` for sorting.
class Table {
  constructor({ numbers, columns, verdictOf, warningsOf = () => [], show }) {
    Object.assign(this, { numbers, columns, verdictOf, warningsOf, show, page: 0, chosen: null, sorted: null });
    this.headings = columns.map((column) =>
      element("th", {}, element("button", { onclick: () => this.sortBy(column) }, column.title)),
    );
    byId("table").tHead.append(element("tr", {}, ...this.headings));
    byId("filter").onchange = byId("search").oninput = () => this.filter();
    byId("previous").onclick = () => this.turnTo(this.page - 1);
    byId("next").onclick = () => this.turnTo(this.page + 1);
    for (const button of document.querySelectorAll("#verdicts button")) {
      button.onclick = () => {
        byId("filter").value = button.dataset.verdict ?? "";
        byId("search").value = button.dataset.cause ?? "";
        this.filter();
        byId("list").scrollIntoView();
      };
    }
    this.filter();
  }

  // A second click reverses the order. Rows without a value stay last.
  sortBy(column) {
    const sign = this.sorted?.column === column ? -this.sorted.sign : 1;
    this.sorted = { column, sign };
    const keys = new Map(this.numbers.map((number) => [number, column.key(number)]));
    this.numbers.sort((first, second) => {
      const [a, b] = [keys.get(first), keys.get(second)];
      return (a === null) - (b === null) || sign * ((a > b) - (a < b));
    });
    this.headings.forEach((heading, index) => {
      const order = sign > 0 ? "ascending" : "descending";
      heading.setAttribute("aria-sort", this.columns[index] === column ? order : "none");
    });
    this.filter();
  }

  filter() {
    const verdict = byId("filter").value;
    const sought = byId("search").value.trim().toLowerCase();
    const labels = this.columns.filter((column) => column.isLabel);
    const texts = (number) => [...labels.map((c) => `${c.title}=${c.text(number)}`), ...this.warningsOf(number)];
    const matches = (number) => !sought || texts(number).join(", ").toLowerCase().includes(sought);
    this.rows = this.numbers.filter((number) => (!verdict || this.verdictOf(number) === verdict) && matches(number));
    this.turnTo(0);
  }

  turnTo(page) {
    this.page = page;
    const start = page * ROWS_PER_PAGE;
    const shown = this.rows.slice(start, start + ROWS_PER_PAGE);
    byId("table").tBodies[0].replaceChildren(...shown.map((number) => this.row(number)));
    byId("rows").textContent = shown.length ? `${start + 1}–${start + shown.length} of ${this.rows.length}` : "none";
    byId("previous").disabled = page === 0;
    byId("next").disabled = start + shown.length >= this.rows.length;
  }

  row(number) {
    const cells = this.columns.map((column) =>
      element("td", { className: column.isVerdict ? `verdict ${this.verdictOf(number)}` : "" }, column.text(number)),
    );
    const row = element("tr", { tabIndex: 0, className: number === this.chosen ? "chosen" : "" }, ...cells);
    row.dataset.number = number;
    row.onclick = () => this.click(number);
    row.onkeydown = (event) => event.key === "Enter" && this.click(number);
    return row;
  }

  click(number) {
    this.choose(number);
    bringSeriesIntoView();
  }

  choose(number) {
    this.chosen = number;
    for (const row of byId("table").tBodies[0].rows) row.className = +row.dataset.number === number ? "chosen" : "";
    return this.show(number);
  }
}

// For whoever waits for the page, such as a test.
function announceReady(drawings) {
  Promise.all(drawings).then(() => (document.body.dataset.ready = performance.now()));
}
