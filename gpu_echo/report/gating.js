// Draws the report of a time gate from the numbers that gating_figures.py puts in the page.

const METRES_PER_NS = 0.299792458;
const single = data.positions.length === 1;
const ticks = data.polar && data.positions.at(-1) - data.positions[0] > 150 ? { dtick: 45 } : {};

function drawDelays() {
  const x = data.delay_ns, [start, stop] = data.gate_ns;
  const picture = unpack(data.picture, x.length), top = largest(picture.map(largest));
  const [before] = unpack(data.profile_before, x.length), [after] = unpack(data.profile_after, x.length);
  const floor = Math.max([...before].sort((a, b) => a - b)[x.length >> 2], largest(before) - 70);
  const edge = (at, yref, color) =>
    ({ type: "line", x0: at, x1: at, yref, y0: 0, y1: 1, line: { color, width: 2, dash: "dash" } });
  const traces = [{ ...BEFORE, x, y: before }, { ...AFTER, x, y: after }, { x: [], y: [], xaxis: "x2", yaxis: single ? "y" : "y2", showlegend: false }];
  const shapes = [{ type: "rect", name: "gate", x0: start, x1: stop, yref: "y domain", y0: 0, y1: 1, layer: "below",
    fillcolor: data.notch ? "#fbe3e0" : "#dcebfa", line: { width: 0 } }];
  if (!single) {
    traces.push({ type: "heatmap", x, y: data.positions, z: picture, yaxis: "y2", zmax: top, zmin: Math.max(top - 65, floor - 3),
      colorscale: "Viridis", colorbar: { title: { text: "dB" }, thickness: 14, len: 0.64, y: 1, yanchor: "top" },
      hovertemplate: "%{x:.2f} ns, %{y}: %{z:.1f} dB<extra></extra>" });
    shapes.push(edge(start, "y2 domain", "#fff"), edge(stop, "y2 domain", "#fff"));
  }
  const annotations = Object.entries(data.marks).filter(([, at]) => at <= x.at(-1)).map(([text, at]) =>
    ({ text, x: at, y: before[x.findIndex((delay) => delay >= at)], ax: -34, ay: -10, arrowhead: 0, arrowwidth: 1 }));
  return Plotly.newPlot("delays", traces, layout(single ? 340 : 620, {
    shapes, annotations, xaxis: axis("Delay (ns)", { range: [x[0], x.at(-1)], exponentformat: "none" }),
    xaxis2: axis("Path length (m)", { matches: "x", overlaying: "x", side: "top", anchor: single ? "y" : "y2", showgrid: false, ticks: "outside" }),
    yaxis: axis("Mean level (dB)", { domain: [0, single ? 1 : 0.32], range: [floor - 12, largest(before) + 9] }),
    yaxis2: axis(data.label, { domain: [0.36, 1], ...ticks }),
    legend: { orientation: "h", x: 1, xanchor: "right", yref: "container", y: 0, yanchor: "bottom" }, margin: { l: 60, r: 20, t: 55, b: 80 },
  }), CONFIG);
}

const before = unpack(data.before, data.positions.length), after = unpack(data.after, data.positions.length);
const margin = unpack(data.margin, data.margins), strongest = (levels) => levels.indexOf(largest(levels));
const view = viewControls(data.positions, strongest(after[after.length >> 1]), data.polar, drawPatterns);
let preview = null; // (trace, frequency) => dB, once the gate has been dragged

function drawPatterns(index) {
  const cleaned = preview ? data.positions.map((_, trace) => preview(trace, index)) : after[index];
  const { x, inOrder, closed, normalised } = view(), zero = normalised ? largest(cleaned) : 0, drawn = [];
  const relative = (levels) => levels.map((db) => db - zero), named = { ...AFTER, name: preview ? "Preview" : AFTER.name };
  const top = Math.max(largest(before[index]), largest(cleaned)) - zero + 2, range = [top - PATTERN_RANGE_DB, top];
  const traces = (measured, result, margins, floor, place) => [{ ...BEFORE, ...place(relative(measured)) }, { ...named, ...place(relative(result)) },
    ...(preview ? [] : errorBand(relative(result), relative(margins), floor, place))];
  if (data.polar && !single) {
    const whole = (values) => (closed ? [...values, values[0]] : values);
    const round = (r) => ({ type: "scatterpolar", theta: whole(x), r: whole(inOrder(r).map((db) => Math.max(db, range[0]))) });
    const [measured, result, inner, outer] = traces(before[index], cleaned, margin[index], range[0], round);
    const band = outer ? [{ ...outer, fill: "toself", theta: [...outer.theta, ...inner.theta.reverse()], r: [...outer.r, ...inner.r.reverse()] }] : [];
    const rings = [1, 2, 3, 4].map((k) => 10 * (Math.floor(top / 10) - 4 + k)), spokes = Array.from({ length: 8 }, (_, k) => 45 * k);
    drawn.push(Plotly.react("polar", [...band, measured, result], layout(420, {
      showlegend: false, margin: { l: 45, r: 45, t: 45, b: 30 },
      polar: {
        radialaxis: { range, tickvals: rings, ticktext: rings.map((db, k) => `${db}${k === 3 ? " dB" : ""}`.replace("-", "−")), angle: -67.5,
          tickangle: -67.5, showline: false, ticks: "", layer: "above traces", tickfont: { size: 11, shadow: "auto" } },
        angularaxis: { rotation: 90, direction: "clockwise", tickvals: spokes, ticktext: spokes.map((at) => `${at > 180 && x[0] < 0 ? `−${360 - at}` : at}°`) },
      },
    }), CONFIG));
  }
  if (!single) {
    drawn.push(Plotly.react("cartesian", traces(before[index], cleaned, margin[index], range[0], (y) => ({ x, y: inOrder(y) })),
      layout(420, { xaxis: axis(data.label, ticks), yaxis: axis("Level (dB)", { range }), hovermode: "x unified" }), CONFIG));
  }
  const peak = strongest(cleaned), at = data.frequency_ghz[index], position = x[inOrder(data.positions.map((_, k) => k)).indexOf(peak)];
  const place = single ? "" : data.polar ? ` at ${+position.toFixed(3)}°` : ` at ${data.label.toLowerCase()} ${position}`;
  const along = (level) => level.map((row) => row[peak % row.length]), result = preview ? after.map((_, k) => preview(peak, k)) : along(after);
  drawn.push(Plotly.react("spectrum",
    traces(along(before), result, along(margin), Math.min(...along(before), ...result) - zero - 6, (y) => ({ x: data.frequency_ghz, y })),
    layout(280, {
      showlegend: single, xaxis: axis("Frequency (GHz)"), yaxis: axis(`Level${place} (dB)`), hovermode: "x unified",
      shapes: [{ type: "line", x0: at, x1: at, yref: "paper", y0: 0, y1: 1, line: { color: "#56616e", width: 1, dash: "dot" } }],
    }), CONFIG));
  return Promise.all(drawn);
}

function follow([start, stop]) {
  preview = gated([start, stop]);
  document.getElementById("error-bar").hidden = true;
  document.getElementById("preview").hidden = false;
  document.querySelector("#preview span").textContent = `${start.toFixed(2)} to ${stop.toFixed(2)} ns`;
  document.getElementById("command").textContent = data.preview.command.replace(/111\.111(\D+9?, |ns:)222\.222/, (_, between) => `${start}${between}${stop}`);
  drawPatterns(chosenFrequency());
}

// The ticks of the path length follow the delays in view.
function markLengths(plot) {
  const [low, high] = plot.layout.xaxis.range.map((ns) => ns * METRES_PER_NS), rough = (high - low) / (plot.clientWidth / 130);
  const step = [1, 2, 5, 10].map((k) => k * 10 ** Math.floor(Math.log10(rough))).find((own) => own >= rough);
  const metres = Array.from({ length: 12 }, (_, k) => +((Math.ceil(low / step) + k) * step).toPrecision(9));
  return Plotly.relayout(plot, { "xaxis2.tickvals": metres.map((m) => m / METRES_PER_NS), "xaxis2.ticktext": metres.map(String) });
}

function wireDelays(plot) {
  plot.on("plotly_relayout", (change) => Object.keys(change).some((key) => /range/.test(key)) && markLengths(plot));
  const settle = ([start, stop]) => Plotly.relayout(plot, { "shapes[0].x0": start, "shapes[0].x1": stop });
  if (data.preview.command) makeDraggable(plot, follow, settle);
  return markLengths(plot);
}

document.getElementById("polar").hidden = single || !data.polar;
whenDrawn([drawDelays().then(wireDelays), drawByFrequency(drawPatterns)]);
