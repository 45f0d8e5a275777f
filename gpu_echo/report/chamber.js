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

const closed = (values) => [...values, values[0]];
const dotted = (along, across, at) => ({ type: "line", [`${along}0`]: at, [`${along}1`]: at, [`${across}ref`]: "paper",
  [`${across}0`]: 0, [`${across}1`]: 1, line: { color: "#fff", width: 1, dash: "dot" } });

// What to draw of one unit at one frequency: a polar cut, a map, and the level of the peak.
function onCut([packed], index) {
  const levels = unpack(packed, data.angle_deg.length);
  return { theta: closed(data.angle_deg), r: closed(levels[index]), angularaxis: {}, top: largest(levels[index]),
    map: { y: data.frequency_ghz, z: levels, hovertemplate: "%{x}°, %{y} GHz: %{z:.1f} dB<extra></extra>" },
    xaxis: axis("Angle (°)", { dtick: 45 }), yaxis: axis("Frequency (GHz)"),
    shapes: [...greyed("y", "x"), dotted("y", "x", data.frequency_ghz[index])] };
}

function onSphere(packed, index, part) {
  const [thetas, phis] = [data.theta_deg, data.angle_deg];
  const parts = packed.map((each) => unpack(each, phis.length).slice(index * thetas.length, (index + 1) * thetas.length));
  const total = parts[0].map((row, i) => row.map((db, k) => 10 * Math.log10(10 ** (db / 10) + 10 ** (parts[1][i][k] / 10))));
  const top = largest(total.flat()), levels = part ? parts[part] : total;
  const front = total.flat().indexOf(top) % phis.length, back = (front + (phis.length >> 1)) % phis.length;
  return { theta: [...thetas, ...thetas.map((theta) => 360 - theta).reverse()], top,
    r: [...levels.map((row) => row[front]), ...levels.map((row) => row[back]).reverse()],
    angularaxis: { rotation: 90, direction: "clockwise" },
    map: { y: thetas, z: levels, hovertemplate: "theta %{y}°, phi %{x}°: %{z:.1f} dB<extra></extra>" },
    xaxis: axis("Phi (°)", { dtick: 45 }), yaxis: axis("Theta (°)", { dtick: 30, autorange: "reversed" }),
    shapes: [front, back].map((column) => dotted("x", "y", phis[column])) };
}

function drawRetrieval() {
  const residuals = Plotly.newPlot("residuals", [{ mode: "markers", x: data.places, y: data.residual_db, text: data.names.map(plain),
    marker: { size: data.places.length > 200 ? 4 : 9, color: data.fits.map((fits) => (fits ? BLUE : RED)),
      symbol: data.fits.map((fits) => (fits ? "circle" : "x")) }, hovertemplate: "%{text}: %{y:.1f} dB<extra></extra>" }],
  layout(280, { xaxis: axis("Place in the batch", data.places.length < 15 ? { dtick: 1 } : {}), shapes: [limit(data.limit_db, "limit")],
    yaxis: axis("Residual (dB)", { autorangeoptions: { include: [data.limit_db - 10, data.limit_db + 3] } }) }), CONFIG);
  if (!data.patterns.length) return [residuals];

  const [unit, part] = ["unit", "part"].map((id) => document.getElementById(id));
  function draw(index) {
    const { levels, uncertainty_db } = data.patterns[unit.value];
    const { theta, r, angularaxis, map, xaxis, yaxis, shapes, top } = (data.theta_deg ? onSphere : onCut)(levels, index, part?.value);
    const range = [top + 2 - 35, top + 2];
    return Promise.all([
      Plotly.react("polar", [{ ...AFTER, name: "", type: "scatterpolar", theta, r: r.map((db) => Math.max(db, range[0])),
        line: { color: data.supported[index] ? BLUE : "#999", width: 2.2 } }],
      layout(420, { margin: { l: 45, r: 45, t: 45, b: 30 },
        polar: { angularaxis, radialaxis: { range, dtick: 10, ticksuffix: " dB", showticksuffix: "last", showline: false } } }), CONFIG),
      Plotly.react("cartesian", [{ type: "heatmap", x: data.angle_deg, ...map, zmin: range[0], zmax: range[1], colorscale: "Viridis",
        colorbar: { title: { text: "dB" }, thickness: 14 } }], layout(420, { xaxis, yaxis, shapes }), CONFIG),
      Plotly.react("uncertainty", [line(data.frequency_ghz, uncertainty_db, { mode: "lines+markers", marker: { size: 4 } })],
        layout(240, { xaxis: axis("Frequency (GHz)"), yaxis: axis("Uncertainty (dB)"), shapes: greyed("x", "y") }), CONFIG),
    ]);
  }
  data.patterns.forEach(({ name }, index) => unit.add(new Option(name, index)));
  for (const control of [unit, part]) control?.addEventListener("change", () => draw(chosenFrequency()));
  return [residuals, drawByFrequency(draw, (index) => (data.supported[index] ? "" : " (unreliable)"))];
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
