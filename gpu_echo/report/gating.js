// Draws the report of a time gate from the numbers that gating_figures.py puts in the page.

const single = data.positions.length === 1;
const ticks = data.polar && data.positions.at(-1) - data.positions[0] > 150 ? { dtick: 45 } : {};

function drawDelays() {
  const x = data.delay_ns, [start, stop] = data.gate_ns;
  const picture = unpack(data.picture, x.length), top = largest(picture.map(largest));
  const [before] = unpack(data.profile_before, x.length), [after] = unpack(data.profile_after, x.length);
  const floor = Math.max([...before].sort((a, b) => a - b)[x.length >> 2], largest(before) - 70);
  const edge = (at, yref, color) =>
    ({ type: "line", x0: at, x1: at, yref, y0: 0, y1: 1, line: { color, width: 2, dash: "dash" } });
  const traces = [{ ...BEFORE, x, y: before }, { ...AFTER, x, y: after }];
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
  annotations.push({ text: data.notch ? "<b>notch</b>" : "<b>gate</b>", x: (start + stop) / 2, yref: "paper", y: 1,
    yanchor: "bottom", showarrow: false });
  return Plotly.newPlot("delays", traces, layout(single ? 340 : 620, {
    shapes, annotations, xaxis: axis("Delay (ns)", { range: [x[0], x.at(-1)] }),
    yaxis: axis("Mean level (dB)", { domain: [0, single ? 1 : 0.32], range: [floor - 12, largest(before) + 9] }),
    yaxis2: axis(data.label, { domain: [0.36, 1], ...ticks }),
    legend: { orientation: "h", x: 1, xanchor: "right", y: -0.06, yanchor: "top" },
  }), CONFIG);
}

const before = unpack(data.before, data.positions.length), after = unpack(data.after, data.positions.length);

const margin = unpack(data.margin, data.margins);

// A cut from −180° to 180° is labelled so on both plots.
function polarLabels(angles) {
  const tickvals = Array.from({ length: 8 }, (_, k) => 45 * k);
  return angles[0] < 0 ? { tickmode: "array", tickvals, ticktext: tickvals.map((at) => `${at > 180 ? `−${360 - at}` : at}°`) } : {};
}

function drawPatterns(index) {
  const top = Math.max(largest(before[index]), largest(after[index])) + 2, range = [top - PATTERN_RANGE_DB, top];
  const series = [[BEFORE, before], [AFTER, after]], x = data.positions, drawn = [];
  if (data.polar && !single) {
    const closed = (values) => (x.at(-1) - x[0] >= 360 - 1.5 * (x[1] - x[0]) ? [...values, values[0]] : values);
    const round = (r) => ({ type: "scatterpolar", theta: closed(x), r: closed(r.map((db) => Math.max(db, range[0]))) });
    const [inner, outer] = errorBand(after[index], margin[index], range[0], round);
    const band = { ...outer, fill: "toself", theta: [...outer.theta, ...inner.theta.reverse()], r: [...outer.r, ...inner.r.reverse()] };
    drawn.push(Plotly.react("polar", [...series.map(([style, level]) => ({ ...style, ...round(level[index]) })), band], layout(420, {
      showlegend: false, margin: { l: 45, r: 45, t: 45, b: 30 },
      polar: { radialaxis: { range, ticksuffix: " dB", showticksuffix: "last", dtick: 10, angle: -67.5, tickangle: -67.5, showline: false },
        angularaxis: { rotation: 90, direction: "clockwise", ...polarLabels(x) } },
    }), CONFIG));
  }
  if (!single) {
    const band = errorBand(after[index], margin[index], range[0], (y) => ({ x, y }));
    drawn.push(Plotly.react("cartesian", [...series.map(([style, level]) => ({ ...style, x, y: level[index] })), ...band],
      layout(420, { xaxis: axis(data.label, ticks), yaxis: axis("Level (dB)", { range }), hovermode: "x unified" }), CONFIG));
  }
  const peak = after[index].indexOf(largest(after[index])), at = data.frequency_ghz[index];
  const place = single ? "" : data.polar ? ` at ${x[peak]}°` : ` at ${data.label.toLowerCase()} ${x[peak]}`;
  const along = (level) => level.map((row) => row[peak % row.length]), sweep = (y) => ({ x: data.frequency_ghz, y });
  const lowest = Math.min(...along(before), ...along(after)) - 6;
  drawn.push(Plotly.react("spectrum",
    [...series.map(([style, level]) => ({ ...style, ...sweep(along(level)) })), ...errorBand(along(after), along(margin), lowest, sweep)],
    layout(280, {
      showlegend: single, xaxis: axis("Frequency (GHz)"), yaxis: axis(`Level${place} (dB)`), hovermode: "x unified",
      shapes: [{ type: "line", x0: at, x1: at, yref: "paper", y0: 0, y1: 1, line: { color: "#56616e", width: 1, dash: "dot" } }],
    }), CONFIG));
  return Promise.all(drawn);
}

document.getElementById("polar").hidden = single || !data.polar;
whenDrawn([drawDelays(), drawByFrequency(drawPatterns)]);
