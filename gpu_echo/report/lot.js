// Draws the lot report from the numbers that lot.py puts in the page.

const RED = "#c0392b";
const SMALL = { showlegend: false, margin: { l: 50, r: 10, t: 10, b: 40 } };

// Serials and names go in as text, never as markup.
function tile(parent, title, note) {
  const figure = document.getElementById(parent).appendChild(document.createElement("figure"));
  const caption = figure.appendChild(document.createElement("figcaption"));
  caption.append(title, Object.assign(document.createElement("span"), { className: "note", textContent: note }));
  return figure.appendChild(document.createElement("div"));
}

function drawPareto() {
  const x = data.causes.map(([name]) => name.replaceAll("<", "&lt;")), y = data.causes.map(([, units]) => units);
  const total = y.reduce((a, b) => a + b);
  let sum = 0;
  return Plotly.newPlot("pareto", [
    { type: "bar", x, y, width: 0.5, text: y, marker: { color: BEFORE.line.color }, name: "Units" },
    { x, y: y.map((units) => (100 * (sum += units)) / total), yaxis: "y2", line: AFTER.line, name: "Running share" },
  ], layout(300, {
    xaxis: { type: "category", automargin: true }, yaxis: axis("Units"),
    yaxis2: axis("Running share (%)", { overlaying: "y", side: "right", range: [0, 105], showgrid: false, tickmode: "linear", dtick: 25 }),
  }), CONFIG);
}

function drawSpread({ name, counts, edges, bounds, uncertainty, cpk, mean }) {
  const note = `Cpk ${cpk?.toFixed(2) ?? "undefined"}, mean ${mean?.toPrecision(4) ?? "none"}, uncertainty ${uncertainty.toPrecision(2)}`;
  const shapes = bounds.flatMap((at) => [
    { type: "rect", x0: at - uncertainty, x1: at + uncertainty, yref: "paper", y0: 0, y1: 1, fillcolor: "#fbe3e0", line: { width: 0 }, layer: "below" },
    { type: "line", x0: at, x1: at, yref: "paper", y0: 0, y1: 1, line: { color: RED, width: 2 } },
  ]);
  const pad = 0.04 * (edges.at(-1) - edges[0]) + uncertainty;
  return Plotly.newPlot(tile("spreads", name, note), [
    { type: "bar", x: counts.map((_, k) => (edges[k] + edges[k + 1]) / 2), y: counts, marker: { color: AFTER.line.color } },
  ], layout(220, {
    ...SMALL, shapes, bargap: 0, xaxis: axis(name.replaceAll("<", "&lt;"), { range: [edges[0] - pad, edges.at(-1) + pad] }),
    yaxis: axis("Units", largest(counts) > 100 ? { type: "log", dtick: 1, range: [-0.3, Math.log10(largest(counts)) + 0.1] } : {}),
  }), CONFIG);
}

function drawFailing({ unit, faults, check, frequency_hz, phi_deg, angle_deg: x, level, golden, bounds }) {
  const where = [check, frequency_hz && `${+(frequency_hz / 1e9).toPrecision(6)} GHz`, phi_deg !== null && `phi ${phi_deg}°`, faults];
  const top = Math.max(largest(level), largest(golden)) + 4;
  return Plotly.newPlot(tile("failing", unit, where.filter(Boolean).join(", ")), [
    ...bounds.map((y) => ({ x, y, mode: "lines", name: "Mask", line: { color: RED, width: 1.2, dash: "dot" } })),
    { ...AFTER, name: "Golden", x, y: golden, line: { ...AFTER.line, width: 1.2 } },
    { ...BEFORE, name: "Unit", x, y: level, line: { ...BEFORE.line, width: 2 } },
  ], layout(300, { ...SMALL, xaxis: axis("Angle (°)"), yaxis: axis("Level (dB)", { range: [top - 44, top] }) }), CONFIG);
}

function drawTrack({ name, unit, usual, allowed, points }) {
  const [x, y, median] = [0, 1, 2].map((k) => points.map((point) => point[k]));
  const reach = Math.max(2.5 * allowed, 1.3 * largest(median.map((value) => Math.abs(value - usual))));
  const shapes = [usual - allowed, usual + allowed].map((at) =>
    ({ type: "line", xref: "paper", x0: 0, x1: 1, y0: at, y1: at, line: { color: RED, width: 1.5 } }));
  return Plotly.newPlot(tile("drift", name[0].toUpperCase() + name.slice(1), ""), [
    { x, y, name: "Unit", mode: "markers", marker: { size: 4, color: BEFORE.line.color } }, { ...AFTER, name: "Median", x, y: median },
  ], layout(240, { ...SMALL, shapes, xaxis: axis("Unit, in order"), yaxis: axis(unit.trim(), { range: [usual - reach, usual + reach] }) }), CONFIG);
}

// Plain SVG, since hundreds of these must be ready the moment that printing starts.
function sketch({ angle_deg: x, level, golden, bounds }) {
  const top = 10 * Math.ceil((Math.max(largest(level), largest(golden)) + 2) / 10), span = x.at(-1) - x[0];
  const across = (angle) => 50 + (570 * (angle - x[0])) / span, down = (db) => 10 + 5 * Math.min(50, top - db);
  const line = (y, style) => `<path fill="none" ${style} d="${y.map((db, k) =>
    db === null ? "" : `${k && y[k - 1] !== null ? "L" : "M"}${across(x[k]).toFixed(1)} ${down(db).toFixed(1)}`).join("")}"/>`;
  const levels = [0, 10, 20, 30, 40, 50].map((below) => `<path stroke="#dde2e8" d="M50 ${down(top - below)}H620"/>
    <text x="45" y="${down(top - below) + 4}" text-anchor="end">${top - below} dB</text>`);
  const step = [1, 5, 15, 30, 45].find((each) => span / each <= 8) ?? 45;
  const ticks = Array.from({ length: 9 }, (_, k) => step * (Math.ceil(x[0] / step) + k));
  const angles = ticks.filter((angle) => angle <= x.at(-1)).map((angle) =>
    `<text x="${across(angle)}" y="278" text-anchor="middle">${angle}°</text>`);
  return `<svg viewBox="0 0 640 300" role="img" aria-label="The failing pattern">${[...levels, ...angles,
    ...bounds.map((y) => line(y, `stroke="${RED}" stroke-dasharray="2 2"`)), line(golden, `stroke="${AFTER.line.color}"`),
    line(level, `stroke="${BEFORE.line.color}" stroke-width="2.5"`)].join("")}
    <text x="50" y="296">Thick: the unit. Thin: the golden unit. Dotted: the limit.</text></svg>`;
}

const sheets = [...document.querySelectorAll("#sheets details")];
for (const plot of data.failing) sheets[plot.sheet].querySelector(":scope > div").innerHTML = sketch(plot);
for (const sheet of sheets) {
  sheet.querySelector("button").addEventListener("click", () => {
    const mark = (on) => { document.body.classList.toggle("one-sheet", on); sheet.classList.toggle("chosen", on); };
    addEventListener("afterprint", () => mark(false), { once: true });
    mark(true);
    print();
  });
}
addEventListener("beforeprint", () => sheets.forEach((sheet) => { sheet.open = true; }));

whenDrawn([
  data.causes.length && drawPareto(), ...data.spreads.map(drawSpread), ...data.tracks.map(drawTrack),
  ...data.failing.slice(0, 12).map(drawFailing),
]);
