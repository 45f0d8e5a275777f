// Draws the sweep report from the numbers that sweep.py puts in the page.

function drawMap({ title, rows }) {
  const into = document.getElementById("maps").appendChild(document.createElement("div")), x = data.places;
  const few = rows.length <= 4;
  const traces = few
    ? rows.map((y, k) => ({ x, y, mode: "markers", marker: { size: 4 }, name: `${+data.frequency_ghz[k].toPrecision(6)} GHz` }))
    : [{ type: "heatmap", x, y: data.frequency_ghz, z: rows, colorscale: "Viridis", colorbar: { thickness: 12, title: { text: title, side: "right" } } }];
  return Plotly.newPlot(into, traces, layout(290, {
    margin: { l: 60, r: 20, t: 30, b: 45 }, xaxis: axis(data.place), yaxis: axis(few ? title : "Frequency (GHz)"),
  }), CONFIG);
}

function drawPatterns() {
  const z = unpack(data.patterns, data.angles.length), top = largest(z.map(largest));
  return Plotly.newPlot("patterns", [
    { type: "heatmap", x: data.angles, y: data.shown, z, zmin: top - 40, zmax: top, colorscale: "Viridis", colorbar: { thickness: 14, title: { text: "dB" } } },
  ], layout(420, { margin: { l: 60, r: 20, t: 10, b: 45 }, xaxis: axis(data.angle), yaxis: axis(data.place) }), CONFIG);
}

function drawWorst() {
  const levels = unpack(data.worst_patterns, data.angles.length), top = largest(levels.map(largest)) + 2;
  return Plotly.newPlot("worst", levels.map((y, k) =>
    ({ x: data.angles, y, mode: "lines", line: { width: 1.4 }, name: `State ${data.worst_names[k].replaceAll("<", "&lt;")}` })),
  layout(360, { showlegend: true, xaxis: axis(data.angle), yaxis: axis("Level (dB)", { range: [top - PATTERN_RANGE_DB, top] }) }), CONFIG);
}

function drawOverUv(parent, title, trace, height) {
  const into = document.getElementById(parent).appendChild(document.createElement("div"));
  const side = (name) => axis(name, { range: [-1.06, 1.06], showgrid: false, constrain: "domain", dtick: 0.5 });
  const shapes = [0.5, 0.866, 1].map((r) => ({ type: "circle", x0: -r, x1: r, y0: -r, y1: r, line: { color: "#9aa5b1", width: 0.7 } }));
  return Plotly.newPlot(into, [trace], layout(height, {
    title: { text: title.replaceAll("<", "&lt;"), font: { size: 13 } }, shapes,
    margin: { l: 50, r: 10, t: 40, b: 45 }, xaxis: side("u"), yaxis: { ...side("v"), scaleanchor: "x" },
  }), CONFIG);
}

const drawUvMap = ({ title, u, v, values }) => drawOverUv("maps", title, {
  x: u, y: v, mode: "markers", hovertemplate: "u %{x}, v %{y}: %{marker.color}<extra></extra>",
  marker: { color: values, colorscale: "Viridis", size: Math.max(4, Math.min(14, 220 / Math.sqrt(u.length))), colorbar: { thickness: 12 } },
}, 420);

function drawUvPattern({ title, levels }) {
  const rows = unpack(levels, data.uv.length), top = largest(rows.map(largest));
  const z = rows.map((row) => row.map((db) => (db > -319 ? db : null)));
  return drawOverUv("views", title, {
    type: "heatmap", x: data.uv, y: data.uv, z, zmin: top - 40, zmax: top, colorscale: "Viridis", colorbar: { thickness: 10, title: { text: "dB" } },
  }, 340);
}

whenDrawn([
  ...data.maps.map(drawMap), ...data.uv_maps.map(drawUvMap), ...data.uv_patterns.map(drawUvPattern),
  data.patterns && drawPatterns(), drawWorst(),
]);
