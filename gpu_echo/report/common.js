// What every report's script starts with.
"use strict";

const data = JSON.parse(document.getElementById("data").textContent);
const BEFORE = { name: "Measured", mode: "lines", line: { color: "#d9822b", width: 1.3 } };
const AFTER = { name: "Cleaned", mode: "lines", line: { color: "#1459a6", width: 2.2 } };
const CONFIG = { responsive: true, displaylogo: false, modeBarButtons: [["toImage"]] };
const PATTERN_RANGE_DB = 50;

function unpack(text, columns) {
  const bytes = new DataView(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer);
  const level = (hundredths) => (hundredths === -32768 ? NaN : hundredths / 100);
  return Array.from({ length: bytes.byteLength / 2 / columns }, (_, row) =>
    Array.from({ length: columns }, (_, k) => level(bytes.getInt16(2 * (row * columns + k), true))));
}

// The two traces that shade the error bar: `levels` less and plus `margins`, all in dB, and no lower than `floor`.
function errorBand(levels, margins, floor, place) {
  const edge = (sign) => levels.map((db, k) =>
    Math.max(floor, 20 * Math.log10(Math.max(10 ** (db / 20) + sign * 10 ** (margins[k % margins.length] / 20), 1e-30))));
  const style = { name: "Error bar (95%)", mode: "lines", line: { width: 0 }, hoverinfo: "skip", legendgroup: "bar" };
  return [{ ...style, ...place(edge(-1)), showlegend: false },
    { ...style, ...place(edge(1)), fill: "tonexty", fillcolor: "rgba(20, 89, 166, 0.22)" }];
}

const largest = (values) => values.reduce((a, b) => (b > a ? b : a), -Infinity); // it passes over NaN
const axis = (text, more) => ({ title: { text }, zeroline: false, automargin: true, ...more });
const layout = (height, more) => ({
  height, margin: { l: 60, r: 20, t: 45, b: 45 }, font: { family: "system-ui, sans-serif" },
  legend: { orientation: "h", x: 1, xanchor: "right", y: 1, yanchor: "bottom" }, ...more,
});
const alsoDrawn = [];
const whenDrawn = (plots) => Promise.all([...alsoDrawn, ...plots]).then(() => { document.body.dataset.drawn = "yes"; });

// Wires up the frequency control of parts.html, and draws the middle frequency. `draw` takes a frequency's index.
function drawByFrequency(draw, remark = () => "") {
  const [select, slider] = ["frequency", "slider"].map((id) => document.getElementById(id));
  const show = (index) => { select.value = slider.value = index; return draw(index); };
  data.frequency_ghz.forEach((ghz, index) => select.add(new Option(`${+ghz.toPrecision(7)} GHz${remark(index)}`, index)));
  slider.max = data.frequency_ghz.length - 1;
  slider.hidden = data.frequency_ghz.length === 1;
  select.addEventListener("change", () => show(+select.value));
  slider.addEventListener("input", () => show(+slider.value));
  return show(data.frequency_ghz.length >> 1);
}
const chosenFrequency = () => +document.getElementById("frequency").value;

// Wires up the view controls of parts.html, for a pattern over the angles `x` whose beam is at x[peak].
// Returns a function that gives the order in which to draw, the angles to draw at, and whether to normalise.
function viewControls(x, peak, isAngle, redraw) {
  const [normalise, centre] = ["normalise", "centre"].map((id) => document.getElementById(id));
  const closed = isAngle && x.length > 2 && x.at(-1) - x[0] >= 360 - 2.5 * (x[1] - x[0]), start = 45 * Math.round(x[peak] / 45) - 180;
  centre.parentNode.hidden = !closed;
  for (const box of [normalise, centre]) box.addEventListener("change", () => redraw(chosenFrequency()));
  return () => {
    const first = start >= 90 ? start - 360 : start;
    const turned = closed && centre.checked ? x.map((at) => first + ((((at - first) % 360) + 360) % 360)) : x;
    const order = x.map((_, k) => k).sort((a, b) => turned[a] - turned[b]);
    return { closed, x: order.map((k) => turned[k]), inOrder: (y) => order.map((k) => y[k]), normalised: normalise.checked };
  };
}
