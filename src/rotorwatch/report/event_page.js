// Draws one generator at a time, and thins the spans in view again after each zoom.
// No text of the user's reaches Plotly, which would read it as markup.
"use strict";
(() => {
  const COLUMNS = 1200; // about one for each pixel across
  const GAP = 2.5; // intervals without a sample, after which a curve is broken
  const Z95 = 1.96;
  const [BLUE, GREEN, ORANGE, GREY] = ["31,101,184", "16,133,110", "217,114,13", "96,106,120"];
  const SHADES = { alarms: "rgba(214,48,48,0.16)", disturbances: "rgba(230,180,30,0.22)", gaps: "rgba(96,106,120,0.2)", witnessed: "rgba(16,133,110,0.55)" };
  const STRIP = 0.06; // of a panel; other PMUs' samples get a strip at its foot, since they are often in alarm too
  const HEAD = 46; // px above each panel, for its title and the axis of the one before
  const SHEET = { width: 880, height: 1200 }; // px; a printed generator is scaled to fit its page
  const MOST_PRINTED = 24; // generators
  const TICK_WIDTH = 110; // px for a time of day
  const TICK_STEPS = [0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21600, 43200]; // s
  const DAY = 86400; // s
  // A panel's scale spans at least `least`, in its first curve's own unit, so noise looks small.
  const panels = (plot) => [
    { title: "Load angle, °", least: 0.01, lines: [["load_angle", "load angle", BLUE]] },
    { title: "Speed, Hz", least: 2e-4, lines: [["speed", "speed", BLUE]] },
    { title: "Mode of the filter", size: 0.8, ticks: data.modes, lines: [["mode", "mode", GREY]] },
    { title: "Active power, MW", least: 0.02, lines: [["p", "measured", GREY], ["p_predicted", "predicted", ORANGE]] },
    { title: "Reactive power, Mvar", least: 0.02, lines: [["q", "measured", GREY], ["q_predicted", "predicted", ORANGE]] },
    { title: `Terminal voltage, ${plot.voltage_unit}`, least: 0.01, lines: [["u", "measured", GREY]] },
    { title: `Frequency, Hz, ${plot.frequency_source}`, least: 0.02, lines: [["frequency", "frequency", GREY]] },
    { title: "Mechanical torque Tm, as MW at rated speed", least: 0.02, lines: [["tm", "Tm", GREEN]] },
    { title: "Field voltage Ef, pu", least: 0.1, lines: [["ef", "Ef", GREEN]] },
    { title: "Internal voltage E′q, pu", least: 0.01, lines: [["eq_prime", "E′q", BLUE]] },
    { title: "Internal voltage E′d, pu", least: 0.01, lines: [["ed_prime", "E′d", BLUE]] },
    ...(plot.is_checked ? [{ title: "Angle against the other generators, °", least: 0.02, lines: [["apart", "angle", BLUE]] }] : []),
  ];
  const data = JSON.parse(document.getElementById("data").textContent);
  const chart = document.getElementById("chart");
  const chooser = document.getElementById("generator");
  let plot, view, drawnWidth; // on the screen

  const unpack = (text, Type) => new Type(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer);

  function unpacked(index) {
    const packed = data.plots[index];
    const time = unpack(packed.time, Float64Array);
    const n = time.length / 2;
    const [low, high] = [packed.low, packed.high].map((text) => unpack(text, Float32Array));
    const row = (values, at) => values.subarray(at * n, (at + 1) * n);
    const curves = {};
    data.curves.forEach((name, at) => {
      const band = data.bands.indexOf(name);
      const scale = packed.scales[name] ?? 1;
      const scaled = (values, place) => Float64Array.from(row(values, place), (value) => value * scale);
      const std = band < 0 ? null : scaled(high, data.curves.length + band);
      curves[name] = { low: scaled(low, at), high: scaled(high, at), std, scale };
    });
    const shades = Object.keys(SHADES).map((kind) => [kind, unpack(packed[kind], Float64Array)]);
    return { ...packed, ...Object.fromEntries(shades), index, start: row(time, 0), end: row(time, 1), curves };
  }

  function load(index) {
    plot = unpacked(index);
    document.getElementById("about").textContent = plot.note;
    chooser.value = index;
    history.replaceState({ index }, ""); // for the Back button
  }

  // A generator's samples, and any gap before the first or after the last.
  function whole({ start, end, gaps, interval }) {
    return [Math.min(start[0], ...gaps), Math.max(end.at(-1), start[0] + interval, ...gaps)];
  }

  const timeOfDay = (seconds) => new Date(Math.round(1000 * (data.clock + seconds))).toISOString().slice(11, 23);

  // A dated recording is plotted in seconds too, and only labelled by the clock.
  function clockTicks([from, to], width) {
    if (data.clock === null) return {};
    const least = ((to - from) * TICK_WIDTH) / width;
    const step = TICK_STEPS.find((step) => step >= least) ?? DAY * Math.ceil(least / DAY);
    const tickvals = [];
    for (let n = Math.ceil((data.clock + from) / step); n * step - data.clock <= to; n++) tickvals.push(n * step - data.clock);
    const day = (seconds) => (to - from > DAY ? `day ${1 + Math.floor((data.clock + seconds) / DAY)}, ` : "");
    const ticktext = tickvals.map((seconds) => day(seconds) + timeOfDay(seconds).slice(0, step < 1 ? 12 : 8));
    return { tickvals, ticktext, tickangle: 0, unifiedhovertitle: { text: "%{x:.3f} s from the start" } };
  }

  // Runs of spans [first, last] that share a column, and whether a gap comes before each.
  function columns({ start, end, interval }, [from, to]) {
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

  function outline(plot, curve, runs) {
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
  function shading(episodes, interval, [from, to]) {
    const margin = Math.max(interval / 2, (to - from) / COLUMNS);
    const spans = [];
    for (let i = 0; i < episodes.length; i += 2) {
      const [a, b] = [Math.max(episodes[i] - margin, from), Math.min(episodes[i + 1] + margin, to)];
      if (a >= b) continue;
      if (spans.length && a <= spans.at(-1)[1]) spans.at(-1)[1] = b;
      else spans.push([a, b]);
    }
    return (y0, y1) => spans.map((span) => span.map((x) => x.toFixed(6)))
      .map(([a, b]) => `M${a},${y0}L${b},${y0}L${b},${y1}L${a},${y1}Z`).join("");
  }

  function padded(values, least) {
    if (!values.length) return [0, 1];
    const [low, high] = [Math.min(...values), Math.max(...values)];
    const pad = Math.max(0.08 * (high - low), (least - (high - low)) / 2);
    return [low - pad, high + pad];
  }

  function figure(plot, shown, { width, height }, above = HEAD) {
    const runs = columns(plot, shown);
    const shades = Object.entries(SHADES).map(([kind, colour]) => [shading(plot[kind], plot.interval, shown), colour, kind]);
    const grid = { gridcolor: "#e8ebf0", zeroline: false, linecolor: "#b8c0cc", showline: true };
    const traces = [];
    const layout = {
      margin: { l: 66, r: 10, t: 28, b: 0 },
      font: { family: "system-ui, sans-serif", size: 12, color: "#1c2430" },
      hovermode: "x unified",
      showlegend: false,
      annotations: [],
      shapes: [],
    };
    const head = above / height;
    const unit = (1 - head * (panels(plot).length - 0.5)) / panels(plot).reduce((sum, p) => sum + (p.size ?? 1), 0);
    let next = 1;
    panels(plot).forEach(({ title, lines, least, ticks, size = 1 }, at) => {
      const suffix = at ? at + 1 : "";
      const top = next;
      const domain = [top - size * unit, top];
      next = domain[0] - head;
      const extent = [];
      for (const [key, name, colour] of lines) {
        const drawn = outline(plot, plot.curves[key], runs);
        const common = { xaxis: `x${suffix}`, yaxis: `y${suffix}`, mode: "lines" };
        if (plot.curves[key].std) {
          const fill = { fill: "toself", fillcolor: `rgba(${colour},0.2)`, line: { width: 0 } };
          traces.push({ ...common, ...drawn.band, ...fill, hoverinfo: "skip" });
        }
        // The first of two curves is wider, so that it still shows where they agree.
        const isBehind = lines.length > 1 && key === lines[0][0];
        const line = { color: `rgba(${colour},${isBehind ? 0.6 : 1})`, width: isBehind ? 3 : 1.3, simplify: false };
        if (ticks) Object.assign(line, { shape: "hv", width: 2 });
        const hover = data.clock === null ? {} : { customdata: drawn.line.x.map(timeOfDay), hovertemplate: "%{y} at %{customdata}" };
        traces.push({ ...common, ...drawn.line, ...hover, line, name, meta: key });
        extent.push(...drawn.extent);
      }
      const time = { range: [...shown], anchor: `y${suffix}`, hoverformat: ".3f", exponentformat: "none" };
      layout[`xaxis${suffix}`] = { ...grid, ...time, ...clockTicks(shown, width), ...(at ? { matches: "x" } : {}) };
      const scale = ticks
        ? { range: [-0.4, ticks.length - 0.6], tickvals: [...ticks.keys()], ticktext: ticks, tickfont: { size: 11 } }
        : { range: padded(extent, least * plot.curves[lines[0][0]].scale), hoverformat: ".5~r", nticks: 6 };
      layout[`yaxis${suffix}`] = { ...grid, ...scale, domain, anchor: `x${suffix}`, fixedrange: true };
      const key = lines.map(([, name, colour]) => `<span style="color:rgb(${colour})">━ ${name}</span>`);
      const text = [`<b>${title}</b>`, ...(lines.length > 1 ? key : [])].join("   ");
      layout.annotations.push({ text, x: 0, y: top, xref: "paper", yref: "paper", xanchor: "left", yanchor: "bottom", showarrow: false });
      for (const [shade, fillcolor, kind] of shades) {
        const reach = kind === "witnessed" ? [domain[0], domain[0] + STRIP * size * unit] : domain;
        const path = shade(...reach.map((y) => y.toFixed(4)));
        if (path) layout.shapes.push({ type: "path", path, xref: "x", yref: "paper", layer: "below", fillcolor, line: { width: 0 } });
      }
    });
    return { data: traces, layout };
  }

  function draw(range) {
    [view, drawnWidth] = [range, chart.clientWidth];
    const drawn = figure(plot, range ?? whole(plot), { width: drawnWidth, height: chart.clientHeight });
    return Plotly.react(chart, drawn.data, drawn.layout, { responsive: true, displayModeBar: false, doubleClick: false, showTips: false });
  }

  // A figure as a picture that scales to any paper. Nothing here may wait, as printing does not.
  function picture({ data, layout }, size) {
    const scratch = document.body.appendChild(document.createElement("div"));
    const drawn = Plotly.newPlot(scratch, data, { ...layout, ...size }, { staticPlot: true });
    const svg = new DOMParser().parseFromString(Plotly.Snapshot.toSVG(scratch), "image/svg+xml").documentElement;
    svg.setAttribute("viewBox", `0 0 ${size.width} ${size.height}`);
    scratch.remove();
    drawn.then(() => Plotly.purge(scratch));
    return svg;
  }

  function sheet(own, range) {
    const [page, title] = ["section", "h2"].map((tag) => document.createElement(tag));
    const [key, axis] = ["#key", ".axis"].map((selector) => document.querySelector(selector).cloneNode(true));
    title.textContent = `Estimates of ${chooser.options[own.index].text}${range ? ", as zoomed" : ""}`;
    key.lastElementChild.replaceWith(own.note);
    key.removeAttribute("id");
    page.className = "sheet";
    page.append(title, key, picture(figure(own, range ?? whole(own), SHEET, 0.85 * HEAD), SHEET), axis);
    return page;
  }

  // A page for each generator, those in trouble first, after the part that the reader has zoomed to.
  function preparePrint() {
    const wanted = new Set([plot.index, ...data.order.slice(0, MOST_PRINTED)]);
    const pages = data.order.filter((index) => wanted.has(index)).map((index) => sheet(unpacked(index), null));
    const rest = data.order.length - pages.length;
    const note = rest ? [`${rest} more generators are not printed. Choose one before printing to add it.`] : [];
    document.getElementById("printed").replaceChildren(...note, ...(view ? [sheet(plot, view)] : []), ...pages);
  }

  for (const table of document.querySelectorAll(".table table")) {
    const labels = [...table.tHead.rows[0].cells].map((cell) => cell.textContent);
    for (const cell of table.querySelectorAll("td")) cell.dataset.label = labels[cell.cellIndex];
    table.classList.add("cards");
  }
  // Plotly would take every swipe for a zoom, and the plots fill a phone's screen.
  chart.addEventListener("touchstart", (event) => event.stopPropagation(), { capture: true, passive: true });
  new ResizeObserver(() => chart.clientWidth && chart.clientWidth !== drawnWidth && draw(view)).observe(chart);
  addEventListener("beforeprint", preparePrint);
  load(history.state?.index in data.plots ? history.state.index : data.order[0]);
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
  for (const button of document.querySelectorAll("button[data-plot]")) {
    button.addEventListener("click", () => {
      const [start, end] = [Number(button.dataset.start), Number(button.dataset.end)];
      const margin = Math.max(1, (end - start) / 3);
      load(Number(button.dataset.plot));
      const [first, last] = whole(plot);
      draw([Math.max(start - margin, first), Math.min(end + margin, last + plot.interval)]);
      document.getElementById("plots").scrollIntoView();
    });
  }
})();
