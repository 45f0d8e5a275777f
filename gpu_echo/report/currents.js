// Draws the report of equivalent currents from the numbers that currents.py puts in the page.

const MAP_RANGE_DB = 30;
const viewBox = document.getElementById("view");
const SPATIAL = { name: "Antenna's hull alone", mode: "lines", line: { color: "#2e7d4f", width: 1.3, dash: "dash" } };
const stages = [
  ...(data.scatterers ? [["measured", { ...BEFORE, name: "As measured" }]] : []),
  ...(data.delays ? [["spatial", SPATIAL]] : []),
  ["final", { ...AFTER, name: data.delays ? "Gated" : "Antenna's hull alone" }],
];
const cuts = data.cuts.map((cut) => stages.map(([stage]) => unpack(cut[stage], data.cut_deg.length)));
const mapBefore = unpack(data.map_before, data.position_mm.length);
const mapAfter = unpack(data.map_after, data.antenna_elements);

const UNMEASURED = { name: "Not measured", mode: "lines", line: { color: "#8a949f", width: 1, dash: "dot" } };

function drawCuts(index) {
  const only = (levels, number, wanted) => levels[index].map((level, k) => (data.cuts[number].scanned[k] === wanted ? level : NaN));
  const top = largest(cuts.flatMap((cut, number) => cut.map((levels) => largest(only(levels, number, true))))) + 2;
  return cuts.map((cut, number) => Plotly.react(`cut${number}`, [
    ...stages.map(([, style], k) => ({ ...style, x: data.cut_deg, y: only(cut[k], number, true) })),
    ...(data.cuts[number].scanned.includes(false) ? [{ ...UNMEASURED, x: data.cut_deg, y: only(cut.at(-1), number, false) }] : []),
  ], layout(380, {
    showlegend: true, hovermode: "x unified", xaxis: axis(data.cuts[number].label, { dtick: 45, range: [-180, 180] }),
    yaxis: axis(data.level, { range: [top - PATTERN_RANGE_DB, top] }),
  }), CONFIG));
}

function drawMaps(index) {
  const view = +viewBox.value, along = view % 3, sign = view < 3 ? 1 : -1;
  const across = (along + 1) % 3, up = (along + 2) % 3, own = data.antenna_elements;
  const panels = [["Antenna", mapBefore, 0, own]];
  if (data.delays) panels.push(["Antenna, gated", mapAfter, 0, own]);
  if (data.scatterers) panels.push(["Scatterers", mapBefore, own, data.position_mm.length]);
  const frame = { annotations: [], showlegend: false,
    coloraxis: { colorscale: "Viridis", cmin: -MAP_RANGE_DB, cmax: 0, colorbar: { title: { text: "dB" }, thickness: 14 } } };
  const traces = panels.map(([text, levels, first, last], k) => {
    const seen = Array.from({ length: last - first }, (_, i) => first + i)
      .filter((i) => sign * data.normal[i][along] > 0.2)
      .sort((a, b) => sign * (data.position_mm[a][along] - data.position_mm[b][along]));
    const id = k ? k + 1 : "", domain = [k / panels.length + 0.03, (k + 1) / panels.length - 0.04];
    const [x, y] = [across, up].map((part) => seen.map((i) => data.position_mm[i][part]));
    const [wide, tall] = [x, y].map((values) => (values.length ? Math.max(...values) - Math.min(...values) : 0) + 1e-3);
    const pixelsPerMm = Math.min(720 / panels.length / wide, 260 / tall);
    frame[`xaxis${id}`] = axis(`${"xyz"[across]} (mm)`, { domain, anchor: `y${id}`, autorange: sign > 0 || "reversed" });
    frame[`yaxis${id}`] = axis(`${"xyz"[up]} (mm)`, { anchor: `x${id}`, scaleanchor: `x${id}` });
    frame.annotations.push({ text: `<b>${text}</b>`, xref: `x${id} domain`, x: 0.5, yref: "paper", y: 1, yanchor: "bottom", showarrow: false });
    const size = Math.max(3, Math.min(40, 0.95 * pixelsPerMm * Math.sqrt((wide * tall) / Math.max(seen.length, 1))));
    return { mode: "markers", x, y, xaxis: `x${id}`, yaxis: `y${id}`, hovertemplate: "%{x}, %{y} mm: %{marker.color:.1f} dB<extra></extra>",
      marker: { symbol: "square", size, color: seen.map((i) => levels[index][i]), coloraxis: "coloraxis" } };
  });
  return Plotly.react("maps", traces, layout(400, frame), CONFIG);
}

function drawCurrentDelays({ delay_ns: x, gate_ns: gate, picture, profiles }) {
  const [before, after] = unpack(profiles, x.length), top = largest(before);
  const shapes = gate.flatMap((at) => [["y domain", "#56616e"], ["y2 domain", "#fff"]].map(([yref, color]) =>
    ({ type: "line", name: "gate", x0: at, x1: at, yref, y0: 0, y1: 1, line: { color, width: 2, dash: "dash" } })));
  return Plotly.newPlot("delays", [
    { ...BEFORE, name: "Before the gate", x, y: before }, { ...AFTER, name: "Gated", x, y: after },
    { type: "heatmap", x, z: unpack(picture, x.length), yaxis: "y2", zmin: -55, zmax: 0, colorscale: "Viridis",
      colorbar: { title: { text: "dB" }, thickness: 14, len: 0.6, y: 1, yanchor: "top" } },
  ], layout(580, {
    shapes, xaxis: axis("Delay (ns)"), yaxis: axis("Mean level (dB)", { domain: [0, 0.36], range: [top - 60, top + 5] }),
    yaxis2: axis("Elements, strongest first", { domain: [0.4, 1], autorange: "reversed", showticklabels: false }),
  }), CONFIG);
}

function showFrequency(index) {
  return Promise.all([...drawCuts(index), drawMaps(index)]);
}

["+x", "+y", "+z", "−x", "−y", "−z"].forEach((name, index) => viewBox.add(new Option(name, index)));
viewBox.value = data.view;
viewBox.addEventListener("change", () => drawMaps(chosenFrequency()));
whenDrawn([
  drawByFrequency(showFrequency),
  data.delays && drawCurrentDelays(data.delays),
  data.frequency_ghz.length > 1 && Plotly.newPlot("residual", [{ ...AFTER, x: data.frequency_ghz, y: data.residual_db }],
    layout(260, { xaxis: axis("Frequency (GHz)"), yaxis: axis("Residual (dB)") }), CONFIG),
]);
