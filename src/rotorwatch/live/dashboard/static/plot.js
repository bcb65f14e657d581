// One plot on a canvas: an estimate with its band, what was received, the alarms
// and disturbances behind it, and a bar below it wherever the filter was not tracking.

const MARGIN = { left: 46, right: 14, top: 6, bottom: 18 }; // px
const GAP = 0.3; // s without a sample, across which no line is drawn
const TIME_TICK = 10; // s
const MODE_BAR = 4; // px
const REACH = 250; // least ranges from the middle, beyond which a value would flatten all others

export function drawPlot(canvas, plot) {
  const { width, height } = canvas.getBoundingClientRect();
  if (!width) return;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  const style = getComputedStyle(canvas);
  const colour = (name) => style.getPropertyValue(`--${name}`);
  const area = {
    left: MARGIN.left,
    top: MARGIN.top,
    width: width - MARGIN.left - MARGIN.right,
    height: height - MARGIN.top - MARGIN.bottom,
  };
  const [low, high] = range(plot);
  const [from, to] = plot.window;
  const x = (seconds) => area.left + (area.width * (seconds - from)) / (to - from);
  const y = (value) => {
    const share = (high - value) / (high - low);
    return area.top + area.height * Math.min(0.99, Math.max(0.01, share));
  };
  drawAxes(pen, colour, area, { x, y, low, high, from, to, zero: plot.zero });

  pen.beginPath();
  pen.rect(area.left, area.top, area.width, area.height);
  pen.clip();
  const { seconds, estimate, band, measured } = plot;
  for (const [codes, name, tall] of [
    [plot.disturbance, "disturbed", area.height],
    [plot.alarm, "distrusted", area.height],
    [plot.mode, "measured", MODE_BAR],
  ]) {
    pen.fillStyle = colour(name);
    for (const run of runs(seconds, (i) => codes[i] > 0)) {
      const start = x(seconds[run[0]]);
      pen.fillRect(start, area.top + area.height - tall, Math.max(2, x(seconds[run.at(-1)]) - start), tall);
    }
  }
  pen.fillStyle = colour("band");
  for (const run of band ? runs(seconds, (i) => Number.isFinite(estimate[i] + band[i])) : []) {
    pen.beginPath();
    for (const i of run) pen.lineTo(x(seconds[i]), y(estimate[i] + band[i]));
    for (const i of run.reverse()) pen.lineTo(x(seconds[i]), y(estimate[i] - band[i]));
    pen.fill();
  }
  for (const [values, name, thickness] of [[measured, "measured", 1], [estimate, "estimate", 1.5]]) {
    Object.assign(pen, { strokeStyle: colour(name), lineWidth: thickness, lineJoin: "round" });
    for (const run of values ? runs(seconds, (i) => Number.isFinite(values[i])) : []) {
      pen.beginPath();
      for (const i of run) pen.lineTo(x(seconds[i]), y(values[i]));
      pen.stroke();
    }
  }
  Object.assign(pen, { strokeStyle: colour("ink"), lineWidth: 1 });
  pen.setLineDash([3, 3]);
  pen.beginPath();
  for (const mark of plot.marks) {
    pen.moveTo(x(mark), area.top);
    pen.lineTo(x(mark), area.top + area.height);
  }
  pen.stroke();
  // What lies beyond the scale runs along its edge, and the furthest value is written there.
  const all = [...(measured ?? []), ...(estimate ?? [])].filter(Number.isFinite);
  const [least, most] = [Math.min(...all), Math.max(...all)];
  Object.assign(pen, { fillStyle: colour("alarm"), textAlign: "left" });
  if (most > high) pen.fillText(`▲ off scale: ${most.toPrecision(3)}`, area.left + 4, area.top + 9);
  if (least < low) pen.fillText(`▼ off scale: ${least.toPrecision(3)}`, area.left + 4, area.top + area.height - 9);
}

// The scale covers forged values too, but neither absurd ones nor a first wide band.
function range({ estimate, band, measured, leastRange }) {
  const own = (estimate ?? measured).filter(Number.isFinite).sort((a, b) => a - b);
  const middle = own[own.length >> 1];
  const width = band?.at(-1);
  const received = (measured ?? []).filter((value) => !(Math.abs(value - middle) > REACH * leastRange));
  const known = [...(estimate ?? []), estimate?.at(-1) + width, estimate?.at(-1) - width, ...received].filter(Number.isFinite);
  if (!known.length) return [0, 1];
  const [low, high] = [Math.min(...known), Math.max(...known)];
  const half = 0.58 * Math.max(high - low, leastRange, 1e-9 * Math.abs(high));
  return [(low + high) / 2 - half, (low + high) / 2 + half];
}

function drawAxes(pen, colour, area, { x, y, low, high, from, to, zero }) {
  Object.assign(pen, { font: "11px system-ui, sans-serif", textBaseline: "middle" });
  const mark = (line, text, alignment, position) => {
    pen.fillStyle = colour("rule");
    pen.fillRect(...line);
    Object.assign(pen, { fillStyle: colour("faint"), textAlign: alignment });
    pen.fillText(text, ...position);
  };
  const rough = (high - low) / Math.max(3, area.height / 20);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const decimals = Math.max(0, -Math.floor(Math.log10(step) + 1e-9));
  for (let tick = Math.ceil(low / step); tick * step <= high; tick++) {
    const value = tick * step;
    const text = Math.abs(value) < 1e6 ? value.toFixed(decimals) : value.toExponential(1);
    mark([area.left, Math.round(y(value)), area.width, 1], text, "right", [area.left - 6, y(value)]);
  }
  for (let time = TIME_TICK * Math.ceil(from / TIME_TICK); time <= to; time += TIME_TICK) {
    const line = [Math.round(x(time)), area.top, 1, area.height];
    const text = time ? `${time < 0 ? "−" : "+"}${Math.abs(time)} s` : zero;
    const isCrowded = Math.abs(time) === TIME_TICK && zero !== "now" && Math.abs(x(time) - x(0)) < (to ? 45 : 60);
    const right = area.left + area.width + MARGIN.right - pen.measureText(text).width / 2;
    mark(line, isCrowded ? "" : text, "center", [Math.min(x(time), right), area.top + area.height + 11]);
  }
}

// The unbroken runs of positions at which `holds` is true.
function runs(seconds, holds) {
  const found = [];
  seconds.forEach((time, i) => {
    if (!holds(i)) return;
    const continues = found.at(-1)?.at(-1) === i - 1 && time - seconds[i - 1] < GAP;
    if (continues) found.at(-1).push(i);
    else found.push([i]);
  });
  return found;
}
