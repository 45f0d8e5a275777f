// Lets the gate's edges be dragged, and previews the result with the filter of methods/gating/fft_gate.py.

function besselI0(x) {
  let [sum, term] = [1, 1];
  for (let k = 1; term > 1e-12 * sum; k++) sum += term *= (x / 2 / k) ** 2;
  return sum;
}

// Returns the level in dB of a trace at one of the frequencies shown, after a gate from `start` to `stop` in ns.
function gated([start, stop]) {
  const { samples, scales, shown, step_ghz: step, shapes } = data.preview, size = scales.length;
  const values = data.preview.values ??= new Int16Array(Uint8Array.from(atob(samples), (c) => c.charCodeAt(0)).buffer);
  const width = (stop - start) * step, turn = -Math.PI * (start + stop) * step;
  const [cutoff, sidelobe] = shapes.find(([own]) => width * (size - 1) >= 2 * own) ?? shapes.at(-1);
  let attenuation = 6 - sidelobe, half = Math.ceil(((attenuation - 7.95) * (size - 1)) / (14.36 * 4 * cutoff));
  if (half > (size - 1) >> 1) [half, attenuation] = [(size - 1) >> 1, 2 - sidelobe];
  const lags = Array.from({ length: 2 * half + 1 }, (_, k) => k - half), beta = 0.1102 * (attenuation - 8.7);
  const taps = lags.map((lag) =>
    (lag ? Math.sin(Math.PI * width * lag) / (Math.PI * width * lag) : 1) * besselI0(beta * Math.sqrt(1 - (lag / half) ** 2)));
  const [cos, sin] = [Math.cos, Math.sin].map((part) => lags.map((lag, k) => taps[k] * part(turn * lag)));
  return (trace, index) => {
    const at = shown[index], own = 2 * (trace * size + at);
    let [re, im, gain] = [0, 0, 0];
    for (let from = Math.max(0, at - half); from <= Math.min(size - 1, at + half); from++) {
      const k = at - from + half, a = values[2 * (trace * size + from)] * scales[from], b = values[2 * (trace * size + from) + 1] * scales[from];
      re += a * cos[k] - b * sin[k];
      im += a * sin[k] + b * cos[k];
      gain += taps[k];
    }
    const less = data.notch ? scales[at] : 0;
    return 20 * Math.log10(Math.hypot(re / gain - less * values[own], im / gain - less * values[own + 1]) + 1e-300);
  };
}

// `follow` is given the gate as it moves, and `settle` when it is let go.
function makeDraggable(plot, follow, settle) {
  const gate = [...data.gate_ns], cell = 1 / (data.preview.step_ghz * (data.preview.scales.length - 1));
  const handles = ["start", "stop"].map((name) => Object.assign(plot.parentNode.appendChild(document.createElement("div")),
    { id: `gate-${name}`, className: "handle", tabIndex: 0, role: "slider", ariaLabel: `The gate's ${name}, in ns` }));
  const place = () => handles.forEach((handle, k) => {
    const { xaxis, _size: box } = plot._fullLayout, pixel = xaxis.l2p(gate[k]);
    Object.assign(handle.style, { left: `${box.l + pixel - 14 * (1 - k)}px`, top: `${box.t}px`, height: `${box.h}px` });
    Object.assign(handle, { hidden: pixel < -1 || pixel > box.w + 1, ariaValueNow: gate[k] });
  });
  const move = (k, delay) => {
    const [near, far] = [cell, 0.95 / data.preview.step_ghz].map((apart) => gate[1 - k] + (k ? apart : -apart));
    gate[k] = +Math.min(Math.max(delay, Math.min(near, far)), Math.max(near, far)).toFixed(3);
    place();
    follow(gate);
  };
  handles.forEach((handle, k) => {
    let grip = 0;
    const delayAt = (event) => plot._fullLayout.xaxis.p2l(event.clientX - plot.getBoundingClientRect().left - plot._fullLayout._size.l);
    handle.onpointerdown = (event) => { grip = gate[k] - delayAt(event); handle.setPointerCapture(event.pointerId); };
    handle.onpointermove = (event) => handle.hasPointerCapture(event.pointerId) && move(k, delayAt(event) + grip);
    handle.onkeydown = ({ key }) => { if (key === "ArrowLeft" || key === "ArrowRight") move(k, gate[k] + (key === "ArrowLeft" ? -cell : cell) / 4); };
    handle.onpointerup = handle.onkeyup = () => settle(gate);
  });
  plot.on("plotly_afterplot", place);
  place();
}
