// Draws one of the three chamber reports from the numbers that chamber.py puts in the page.

const BLUE = AFTER.line.color, RED = "#b3261e";
const line = (x, y, more) => ({ ...AFTER, name: "", x, y, ...more });
const limit = (y, text) => ({ type: "line", xref: "paper", x0: 0, x1: 1, y0: y, y1: y,
  line: { color: RED, width: 1.5, dash: "dash" }, label: { text, textposition: "middle", font: { color: RED } } });
const greyed = (along, across) => data.unsupported_ghz.map(([low, high]) => ({ type: "rect", [`${along}0`]: low, [`${along}1`]: high,
  [`${across}ref`]: "paper", [`${across}0`]: 0, [`${across}1`]: 1, fillcolor: "#999", opacity: 0.6, line: { color: "#999", width: 1 } }));
const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;");  // Plotly reads markup in labels

function drawCalibration() {
  const square = (id, text, label, trace, type) => Plotly.newPlot(id, [{ type: "heatmap", colorscale: "Viridis", zmin: 0, zmax: 1,
    colorbar: { thickness: 14 }, ...trace }], layout(440, { title: { text, font: { size: 14 } },
    xaxis: axis(label, { type, constrain: "domain" }), yaxis: axis(label, { type, scaleanchor: "x", constrain: "domain" }) }), CONFIG);
  return [
    Plotly.newPlot("decay", [line(data.delay_ns, data.power_db, { line: { color: BLUE, width: 1.2 } })],
      layout(300, { xaxis: axis("Delay (ns)"), yaxis: axis("Mean power (dB)") }), CONFIG),
    Plotly.newPlot("error", [line(data.frequency_ghz, data.error_db)], layout(300, { xaxis: axis("Frequency (GHz)"),
      yaxis: axis("Expected error (dB)"), shapes: [limit(data.limit_db, "limit of support"), ...greyed("x", "y")] }), CONFIG),
    square("k", "|K| over its mean diagonal, across the band", "Probe", { z: data.k_matrix }, "linear"),
    square("correlation", "Correlation in the band's lowest quarter", "Antenna",
      { x: data.antennas, y: data.antennas, z: data.correlation }, "category"),
  ];
}

function drawRetrieval() {
  const residuals = Plotly.newPlot("residuals", [{ mode: "markers", x: data.places, y: data.residual_db, text: data.names.map(plain),
    marker: { size: data.places.length > 200 ? 4 : 9, color: data.fits.map((fits) => (fits ? BLUE : RED)),
      symbol: data.fits.map((fits) => (fits ? "circle" : "x")) }, hovertemplate: "%{text}: %{y:.1f} dB<extra></extra>" }],
  layout(280, { xaxis: axis("Place in the batch", data.places.length < 15 ? { dtick: 1 } : {}), shapes: [limit(data.limit_db, "limit")],
    yaxis: axis("Residual (dB)", { autorangeoptions: { include: [data.limit_db - 10, data.limit_db + 3] } }) }), CONFIG);
  if (!data.patterns.length) return [residuals];

  const unit = document.getElementById("unit");
  const closed = (values) => [...values, values[0]];
  function draw(index) {
    const levels = unpack(data.patterns[unit.value][1], data.angle_deg.length), at = data.frequency_ghz[index];
    const top = largest(levels[index]) + 2, range = [top - 35, top];
    return Promise.all([
      Plotly.react("polar", [{ ...AFTER, name: "", type: "scatterpolar", theta: closed(data.angle_deg),
        r: closed(levels[index].map((db) => Math.max(db, range[0]))), line: { color: data.supported[index] ? BLUE : "#999", width: 2.2 } }],
      layout(420, { margin: { l: 45, r: 45, t: 45, b: 30 },
        polar: { radialaxis: { range, dtick: 10, ticksuffix: " dB", showticksuffix: "last", showline: false } } }), CONFIG),
      Plotly.react("cartesian", [{ type: "heatmap", x: data.angle_deg, y: data.frequency_ghz, z: levels, zmin: range[0], zmax: top,
        colorscale: "Viridis", colorbar: { title: { text: "dB" }, thickness: 14 },
        hovertemplate: "%{x}°, %{y} GHz: %{z:.1f} dB<extra></extra>" }],
      layout(420, { xaxis: axis("Angle (°)", { dtick: 45 }), yaxis: axis("Frequency (GHz)"), shapes: [...greyed("y", "x"),
        { type: "line", xref: "paper", x0: 0, x1: 1, y0: at, y1: at, line: { color: "#fff", width: 1, dash: "dot" } }] }), CONFIG),
    ]);
  }
  data.patterns.forEach(([name], index) => unit.add(new Option(name, index)));
  unit.addEventListener("change", () => draw(chosenFrequency()));
  return [residuals, drawByFrequency(draw, (index) => (data.supported[index] ? "" : " (not supported)"))];
}

function drawStudy() {
  const x = data.rows.map((row) => row.antennas);
  return [Plotly.newPlot("study", [
    { name: "Subsets", type: "box", boxpoints: false, x: data.scores.flatMap((scores, k) => scores.map(() => x[k])),
      y: data.scores.flat(), line: { color: "#8794a3", width: 1 }, width: 0.35 },
    line(x, data.rows.map((row) => row.mean), { name: "Mean" }),
    { name: "Best", mode: "markers", x, y: data.rows.map((row) => row.best), marker: { color: "#2e7d4f", size: 9 },
      text: data.rows.map((row) => row.best_antennas.join(",")) },
  ], layout(420, { xaxis: axis("Antennas", { dtick: 1 }), yaxis: axis(data.label), shapes: [limit(data.target, "target")] }), CONFIG)];
}

whenDrawn({ calibration: drawCalibration, retrieval: drawRetrieval, study: drawStudy }[data.page]());
