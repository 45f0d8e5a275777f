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

whenDrawn([data.causes.length && drawPareto(), ...data.spreads.map(drawSpread), ...data.failing.map(drawFailing)]);
