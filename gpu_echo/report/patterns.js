// Draws the sections of patterns.html, from the numbers that patterns.py puts in the page.

const tile = (id) => document.getElementById(id).appendChild(document.createElement("div"));
const styleOf = (fromEnd) => (fromEnd === -1 ? AFTER : BEFORE);

function drawFigures({ frequency_ghz: x, names, rows }) {
  const tiles = x.length > 1 ? rows.map(() => tile("figure-plots")) : [];
  return tiles.map((place, k) => Plotly.newPlot(place,
    rows[k].values.map((y, n) => ({ ...styleOf(n - names.length), name: names[n], x, y })),
    layout(250, { showlegend: names.length > 1 && !k, hovermode: "x unified", xaxis: axis("Frequency (GHz)"), yaxis: axis(rows[k].title) }),
    CONFIG));
}

function drawCut(cut, place, index, withDifference) {
  const traces = cut.series.map((own) => {
    own.rows ??= unpack(own.level, own.x.length);
    const { line } = styleOf(own.order);
    return { mode: "lines", name: own.name, x: own.x, y: own.rows[index], line: own.minor ? { ...line, width: 1.2, dash: "dash" } : line };
  });
  const top = largest(traces.map((trace) => largest(trace.y))) + 2, wide = traces[0].x.at(-1) - traces[0].x[0] > 150;
  const [ours, theirs] = [-1, -2].map((order) => traces[cut.series.findIndex((own) => own.order === order)]);
  if (withDifference) {
    const y = ours.x.map((at, k) => [ours.y[k], theirs.y[theirs.x.indexOf(at)]]).map(([a, b]) => (b > top - 22 ? a - b : null));
    traces.push({ mode: "lines", name: "Difference", x: ours.x, y, yaxis: "y2", showlegend: false, line: { color: "#56616e", width: 1.3 } });
  }
  traces.unshift(...traces.splice(0, cut.series.length).reverse()); // the result is on top
  return Plotly.react(place, traces, layout(withDifference ? 520 : 380, {
    showlegend: cut.series.length > 1, hovermode: "x unified",
    xaxis: axis(cut.title ? `${cut.title[0] === "φ" ? "Theta" : "Phi"} (°) at ${cut.title}` : "Angle (°)",
      { ...(wide ? { dtick: 45 } : {}), anchor: withDifference ? "y2" : "y" }),
    yaxis: axis("Level (dB)", { range: [top - PATTERN_RANGE_DB, top], domain: [withDifference ? 0.32 : 0, 1] }),
    yaxis2: axis("Difference (dB)", { domain: [0, 0.27], zeroline: true }),
  }), CONFIG);
}

// Facets from the back to the front, which needs no WebGL and prints.
function drawSolid(levels, step, [azimuth, elevation]) {
  const pen = document.getElementById("solid").getContext("2d"), size = pen.canvas.width, top = largest(levels), columns = 360 / step + 1;
  const [ca, sa, ce, se] = [Math.cos(azimuth), Math.sin(azimuth), Math.cos(elevation), Math.sin(elevation)];
  const seen = (x, y, z) => [size * (0.5 + 0.39 * (y * ca - x * sa)), size * (0.5 - 0.39 * (z * ce - (x * ca + y * sa) * se)), (x * ca + y * sa) * ce + z * se];
  const radii = levels.map((db) => Math.max(0, 1 + (db - top) / 40));
  const points = radii.map((r, k) => {
    const [theta, phi] = [Math.floor(k / columns), k % columns].map((n) => (n * step * Math.PI) / 180);
    return seen(r * Math.sin(theta) * Math.cos(phi), r * Math.sin(theta) * Math.sin(phi), r * Math.cos(theta));
  });
  const facets = radii.flatMap((_, k) => (k % columns < columns - 1 && k + columns < radii.length ? [[k, k + 1, k + columns + 1, k + columns]] : []));
  const depth = (facet) => facet.reduce((sum, k) => sum + points[k][2], 0);
  const stops = [[68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [253, 231, 37]];
  pen.clearRect(0, 0, size, size);
  for (const facet of facets.sort((a, b) => depth(a) - depth(b))) {
    const at = 3.999 * radii[facet[0]], [low, high] = stops.slice(Math.floor(at));
    pen.fillStyle = `rgb(${low.map((own, k) => own + (high[k] - own) * (at % 1))})`;
    pen.strokeStyle = `rgb(${low.map((own, k) => 0.88 * (own + (high[k] - own) * (at % 1)))})`;
    pen.beginPath();
    facet.forEach((k) => pen.lineTo(...points[k]));
    pen.fill();
    pen.stroke();
  }
  Object.assign(pen, { fillStyle: "#1c2530", strokeStyle: "#1c2530", font: "26px system-ui", textAlign: "center" });
  const equator = (90 / step) * columns;
  for (const [name, k, end] of [["x", equator, [1, 0, 0]], ["y", equator + 90 / step, [0, 1, 0]], ["z", 0, [0, 0, 1]]]) {
    pen.beginPath();
    [radii[k], 1.15].forEach((r) => pen.lineTo(...seen(...end.map((own) => own * r))));
    pen.stroke();
    pen.fillText(name, ...seen(...end.map((own) => own * 1.21)).slice(0, 2));
  }
}

function drawSphere(sphere) {
  const select = document.getElementById("cut-frequency"), places = sphere.cuts.map(() => tile("cut-plots")), view = [0.6, 0.4];
  const solids = sphere.solid && unpack(sphere.solid, (180 / sphere.step + 1) * (360 / sphere.step + 1));
  const turn = () => solids && drawSolid(solids[select.value], sphere.step, view);
  const draw = () => { turn(); return sphere.cuts.map((cut, k) => drawCut(cut, places[k], +select.value, sphere.difference)); };
  sphere.frequencies.forEach((text, index) => select.add(new Option(text, index)));
  select.value = sphere.frequencies.length >> 1;
  select.addEventListener("change", draw);
  document.getElementById("solid")?.addEventListener("pointermove", (event) => {
    if (event.buttons) turn(view[0] -= event.movementX / 100, view[1] += event.movementY / 100);
  });
  return draw();
}

alsoDrawn.push(...(data.sphere ? drawSphere(data.sphere) : []), ...(data.figures ? drawFigures(data.figures) : []));
