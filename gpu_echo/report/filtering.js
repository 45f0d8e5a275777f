// Draws the panels that filtering_figures.py puts in the page.

const line = (color, width) => ({ mode: "lines", line: { color, width } });
const STYLES = { Cleaned: AFTER, Flipped: line("#2e7d4f", 1.3), Difference: line("#56616e", 1), Unexplained: AFTER };
STYLES.Theta = STYLES.Co = STYLES.Right = AFTER; // the first of a far field's two components

const [pattern] = data.panels, middle = unpack(pattern.series.at(-1).level, pattern.x.length).at(data.frequency_ghz.length > 1 && pattern.label.includes("°") ? data.frequency_ghz.length >> 1 : 0);
const drawAll = (index) => data.panels.map((panel, k) => panel.series && drawLines(panel, `panel-${k}`, index));
const view = viewControls(pattern.x, middle.indexOf(largest(middle)), pattern.label.includes("°"), drawAll);

function drawLines(panel, id, index) {
  const at = (rows) => rows[Math.min(index, rows.length - 1)];
  const traces = panel.series.map((series) => {
    series.rows ??= unpack(series.level, panel.x.length);
    return { ...(STYLES[series.name] ?? BEFORE), name: series.name, x: panel.x, y: at(series.rows) };
  });
  const top = largest(traces.map((trace) => largest(trace.y)));
  const lowest = -largest(traces.map((trace) => largest(trace.y.map((level) => -level))));
  const bottom = Math.max(lowest, top - (panel.depth ?? PATTERN_RANGE_DB)), room = 0.05 * (top - bottom) + 0.1;
  if (panel.margin) {
    const cleaned = traces.find((trace) => trace.name === "Cleaned").y, margin = at(unpack(panel.margin, panel.margins));
    traces.push(...errorBand(cleaned, margin, bottom - room, (y) => ({ x: panel.x, y })));
  }
  const { x, inOrder, normalised } = panel === pattern ? view() : { x: panel.x, inOrder: (y) => y };
  const zero = normalised ? largest(traces[panel.series.length - 1].y) : 0;
  for (const trace of traces) Object.assign(trace, { x, y: inOrder(trace.y).map((db) => db - zero) });
  const shapes = (panel.kept ? [at(panel.kept)] : []).map(([x0, x1]) =>
    ({ type: "rect", name: "kept", x0, x1, yref: "y domain", y0: 0, y1: 1, layer: "below", fillcolor: "#dcebfa", line: { width: 0 } }));
  return Plotly.react(id, traces, layout(360, {
    shapes, hovermode: "x unified", xaxis: axis(panel.label, { range: [x[0], x.at(-1)], uirevision: x[0] }),
    yaxis: axis("Level (dB)", { range: [bottom - room - zero, top + room - zero] }),
  }), CONFIG);
}

function drawMap(panel, id) {
  const z = unpack(panel.map, panel.x.length), top = largest(z.map(largest));
  const ends = (values) => ({ range: [values[0], values.at(-1)], constrain: "domain" });
  return Plotly.newPlot(id, [
    { type: "heatmap", x: panel.x, y: panel.y, z, zmax: top, zmin: top - 60, colorscale: "Viridis",
      colorbar: { title: { text: "dB" }, thickness: 14 }, hovertemplate: "%{x:.3g}, %{y:.3g}: %{z:.1f} dB<extra></extra>" },
    ...panel.outline.map(([x, y]) => ({ ...line("#fff", 1.2), name: "kept", x, y, hoverinfo: "skip" })),
  ], layout(panel.square ? 620 : 420, {
    showlegend: false, xaxis: axis(panel.label, ends(panel.x)),
    yaxis: axis(panel.y_label, { ...ends(panel.y), ...(panel.square ? { scaleanchor: "x" } : {}) }),
  }), CONFIG);
}

whenDrawn([
  ...drawByFrequency(drawAll),
  ...data.panels.map((panel, k) => panel.map && drawMap(panel, `panel-${k}`)),
]);
