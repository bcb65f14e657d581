// Draws one generator at a time, and thins the spans in view again after each zoom.
// No text of the user's reaches Plotly, which would read it as markup.
"use strict";
(() => {
  const COLUMNS = 1200; // about one for each pixel across
  const GAP = 2.5; // intervals without a sample, after which a curve is broken
  const Z95 = 1.96;
  const [BLUE, GREEN, ORANGE, GREY] = ["31,101,184", "16,133,110", "217,114,13", "96,106,120"];
  const PANELS = [
    { title: "Load angle, °", lines: [["load_angle", "load angle", BLUE]] },
    { title: "Speed, Hz", lines: [["speed", "speed", BLUE]] },
    { title: "Internal voltage E′q, pu", lines: [["eq_prime", "E′q", GREEN]] },
    { title: "Internal voltage E′d, pu", lines: [["ed_prime", "E′d", GREEN]] },
    { title: "Active power, pu", lines: [["p", "measured", GREY], ["p_predicted", "predicted", ORANGE]] },
    { title: "Reactive power, pu", lines: [["q", "measured", GREY], ["q_predicted", "predicted", ORANGE]] },
    { title: "Terminal voltage, pu", lines: [["u", "measured", GREY]] },
  ];
  const data = JSON.parse(document.getElementById("data").textContent);
  const chart = document.getElementById("chart");
  const chooser = document.getElementById("generator");
  let plot, view;

  const unpack = (text, Type) => new Type(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer);

  function load(index) {
    const packed = data.plots[index];
    const time = unpack(packed.time, Float64Array);
    const n = time.length / 2;
    const [low, high] = [packed.low, packed.high].map((text) => unpack(text, Float32Array));
    const row = (values, at) => values.subarray(at * n, (at + 1) * n);
    const curves = {};
    data.curves.forEach((name, at) => {
      const band = data.bands.indexOf(name);
      const std = band < 0 ? null : row(high, data.curves.length + band);
      curves[name] = { low: row(low, at), high: row(high, at), std };
    });
    const alarms = unpack(packed.alarms, Float64Array);
    plot = { start: row(time, 0), end: row(time, 1), curves, alarms, interval: packed.interval };
    chooser.value = index;
  }

  // Runs of spans [first, last] that share a column, and whether a gap comes before each.
  function columns([from, to]) {
    const { start, end, interval } = plot;
    const width = (to - from) / COLUMNS;
    const runs = [];
    for (let i = 0; i < start.length; i++) {
      if (start[i + 1] < from || end[i - 1] > to) continue;
      const run = runs.at(-1);
      if (run && end[i] - start[run.first] < width) run.last = i;
      else runs.push({ first: i, last: i, gap: start[i] - end[i - 1] > Math.max(GAP * interval, width) });
    }
    return runs;
  }

  function extreme(values, { first, last }, sign) {
    let best = NaN;
    for (let i = first; i <= last; i++) {
      if (Number.isNaN(best) || sign * values[i] > sign * best) best = values[i];
    }
    return best;
  }

  function outline(curve, runs) {
    const line = { x: [], y: [] };
    const stretches = [[]]; // of the band, between breaks
    const lows = runs.map((run) => extreme(curve.low, run, -1));
    const highs = runs.map((run) => extreme(curve.high, run, 1));
    const middle = (at, otherwise) => (at in lows ? lows[at] + highs[at] : otherwise);
    runs.forEach((run, at) => {
      const [x0, x1, low, high] = [plot.start[run.first], plot.end[run.last], lows[at], highs[at]];
      if (run.gap || Number.isNaN(low)) {
        line.x.push(x0);
        line.y.push(null);
        stretches.push([]);
      }
      if (Number.isNaN(low)) return;
      const falls = middle(at + 1, low + high) < middle(at - 1, low + high);
      line.x.push(...(x0 === x1 && low === high ? [x0] : [x0, x1]));
      line.y.push(...(x0 === x1 && low === high ? [low] : falls ? [high, low] : [low, high]));
      const half = curve.std ? Z95 * extreme(curve.std, run, 1) || 0 : 0;
      stretches.at(-1).push({ x0, x1, low: low - half, high: high + half, half });
    });
    const band = { x: [], y: [] };
    for (const stretch of stretches) {
      for (const p of stretch) band.x.push(p.x0, p.x1), band.y.push(p.high, p.high);
      for (const p of [...stretch].reverse()) band.x.push(p.x1, p.x0), band.y.push(p.low, p.low);
      band.x.push(null), band.y.push(null);
    }
    // A band is widest at the start, and would flatten the curve if it set the scale.
    const points = stretches.flat();
    const usual = points.map((p) => p.half).sort((a, b) => a - b)[Math.floor(0.8 * points.length)];
    const reach = (p) => p.half - Math.min(p.half, usual);
    return { line, band, extent: points.flatMap((p) => [p.low + reach(p), p.high - reach(p)]) };
  }

  // One path for all episodes in view, each at least wide enough to see.
  function shading([from, to]) {
    const margin = Math.max(plot.interval / 2, (to - from) / COLUMNS);
    const spans = [];
    for (let i = 0; i < plot.alarms.length; i += 2) {
      const [a, b] = [Math.max(plot.alarms[i] - margin, from), Math.min(plot.alarms[i + 1] + margin, to)];
      if (a >= b) continue;
      if (spans.length && a <= spans.at(-1)[1]) spans.at(-1)[1] = b;
      else spans.push([a, b]);
    }
    return (y0, y1) => spans.map((span) => span.map((x) => x.toFixed(6)))
      .map(([a, b]) => `M${a},${y0}L${b},${y0}L${b},${y1}L${a},${y1}Z`).join("");
  }

  function padded(values) {
    if (!values.length) return [0, 1];
    const [low, high] = [Math.min(...values), Math.max(...values)];
    const pad = 0.08 * (high - low) || 1e-3;
    return [low - pad, high + pad];
  }

  function draw(range) {
    view = range;
    const whole = [plot.start[0], Math.max(plot.end.at(-1), plot.start[0] + plot.interval)];
    const shown = range ?? whole;
    const [runs, shade] = [columns(shown), shading(shown)];
    const grid = { gridcolor: "#e8ebf0", zeroline: false, linecolor: "#b8c0cc", showline: true };
    const traces = [];
    const layout = {
      margin: { l: 62, r: 10, t: 28, b: 0 },
      font: { family: "system-ui, sans-serif", size: 12, color: "#1c2430" },
      hovermode: "x unified",
      showlegend: false,
      annotations: [],
      shapes: [],
    };
    PANELS.forEach(({ title, lines }, at) => {
      const suffix = at ? at + 1 : "";
      const top = 1 - at / PANELS.length;
      const domain = [Math.max(0, top - 0.72 / PANELS.length), top];
      const extent = [];
      for (const [key, name, colour] of lines) {
        const drawn = outline(plot.curves[key], runs);
        const common = { xaxis: `x${suffix}`, yaxis: `y${suffix}`, mode: "lines" };
        if (plot.curves[key].std) {
          const fill = { fill: "toself", fillcolor: `rgba(${colour},0.2)`, line: { width: 0 } };
          traces.push({ ...common, ...drawn.band, ...fill, hoverinfo: "skip" });
        }
        // The first of two curves is wider, so that it still shows where they agree.
        const isBehind = lines.length > 1 && key === lines[0][0];
        const line = { color: `rgba(${colour},${isBehind ? 0.6 : 1})`, width: isBehind ? 3 : 1.3, simplify: false };
        traces.push({ ...common, ...drawn.line, line, name, meta: key });
        extent.push(...drawn.extent);
      }
      const time = { range: [...shown], anchor: `y${suffix}`, hoverformat: ".3f", exponentformat: "none" };
      layout[`xaxis${suffix}`] = { ...grid, ...time, ...(at ? { matches: "x" } : {}) };
      layout[`yaxis${suffix}`] = { ...grid, domain, anchor: `x${suffix}`, range: padded(extent), fixedrange: true, hoverformat: ".4f", nticks: 6 };
      const key = lines.map(([, name, colour]) => `<span style="color:rgb(${colour})">━ ${name}</span>`);
      const text = [`<b>${title}</b>`, ...(lines.length > 1 ? key : [])].join("   ");
      layout.annotations.push({ text, x: 0, y: top, xref: "paper", yref: "paper", xanchor: "left", yanchor: "bottom", showarrow: false });
      const path = shade(...domain.map((y) => y.toFixed(4)));
      if (path) {
        layout.shapes.push({ type: "path", path, xref: "x", yref: "paper", layer: "below", fillcolor: "rgba(214,48,48,0.16)", line: { width: 0 } });
      }
    });
    return Plotly.react(chart, traces, layout, { responsive: true, displayModeBar: false, doubleClick: false, showTips: false });
  }

  load(data.first);
  draw(null).then(() => {
    chart.on("plotly_relayout", (change) => {
      const axis = Object.keys(change).find((key) => /^xaxis\d*\.range/.test(key));
      if (axis) draw([...chart.layout[axis.split(".")[0]].range]);
    });
    chart.on("plotly_doubleclick", () => draw(null));
    document.body.dataset.ready = "true";
  });
  chooser.addEventListener("change", () => {
    load(Number(chooser.value));
    draw(view);
  });
  document.getElementById("whole").addEventListener("click", () => draw(null));
  for (const button of document.querySelectorAll("#episodes button")) {
    button.addEventListener("click", () => {
      const [start, end] = [Number(button.dataset.start), Number(button.dataset.end)];
      const margin = Math.max(1, (end - start) / 3);
      load(Number(button.dataset.plot));
      draw([Math.max(start - margin, plot.start[0]), Math.min(end + margin, plot.end.at(-1) + plot.interval)]);
      document.getElementById("plots").scrollIntoView();
    });
  }
})();
