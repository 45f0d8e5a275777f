// Draws the curves that svswr.py puts in the page.

const COLORS = { modes: "#1459a6", time: "#d9822b", cispr: "#2e7d4f" };

function curve(source, key, name, width, color = COLORS[source.method]) {
  const mode = source.frequency_ghz.length > 1 ? "lines" : "markers";
  return { name, mode, x: source.frequency_ghz, y: source[key], line: { color, width }, marker: { color } };
}

function draw(id, traces, height) {
  const top = Math.max(data.limit_db, largest(traces.map((trace) => largest(trace.y))));
  return Plotly.newPlot(id, traces, layout(height, {
    showlegend: true, hovermode: "x unified", xaxis: axis("Frequency (GHz)"),
    yaxis: axis("Site VSWR (dB)", { range: [0, 1.1 * top] }),
    shapes: [{ type: "line", name: "limit", xref: "paper", x0: 0, x1: 1, y0: data.limit_db, y1: data.limit_db,
      line: { color: "#b3261e", width: 1.5, dash: "dash" }, label: { text: "limit", textposition: "start" } }],
  }), CONFIG);
}

whenDrawn([
  draw("comparison", data.curves.map((source) => curve(source, "svswr", source.method, 1.6)), 420),
  ...data.curves.map((source) => draw(`method-${source.method}`, [
    ...(source.method === "time" ? [curve(source, "raw", "Each frequency", 1, "#c3cad3")] : []),
    curve(source, "moving_mean", "Moving mean", 1.4, "#56616e"),
    curve(source, "svswr", source.method === "time" ? "Mean plus deviations, which is judged" : "Each frequency, which is judged", 1.8),
  ], 300)),
]);
