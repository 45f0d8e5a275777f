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

whenDrawn([...data.maps.map(drawMap), drawPatterns(), drawWorst()]);
