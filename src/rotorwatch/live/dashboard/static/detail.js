// The plots of one generator: as it is now, or around an event of the log.

import { drawPlot } from "./plot.js";
import { DEGREES, DEVIATIONS, byId, dateAndTime, element, entryText, fixed, kindInWords, setList, setText, since, stateText } from "./text.js";

const MODES = {
  riding: "riding: data is set aside",
  offline: "offline: no current flows",
  coasting: "coasting: there is no voltage to follow",
};
const rating = (g) => g.mva;
// `leastRange` is in the unit that the watcher sends, and `factor` turns that into the one shown.
const PLOTS = [
  { title: () => "Load angle, °", estimate: "load_angle", factor: () => DEGREES, leastRange: 0.02, decimals: 1 },
  { title: () => "Speed, Hz", estimate: "omega", factor: (g) => g.rated_frequency, leastRange: 4e-4, decimals: 3 },
  { title: (_, past) => `Frequency${past.frequency_is_derived ? " (angle)" : ""}, Hz`, measured: "frequency", leastRange: 0.02, decimals: 3 },
  { title: () => "Active power, MW", estimate: "p_predicted", measured: "p", factor: rating, leastRange: 0.05, decimals: 1 },
  { title: () => "Reactive power, Mvar", estimate: "q_predicted", measured: "q", factor: rating, leastRange: 0.05, decimals: 1 },
  { title: (g) => `Terminal voltage, ${g.kv ? "kV" : "pu"}`, measured: "u", factor: (g) => g.kv ?? 1, leastRange: 0.02, decimals: 2 },
  { title: () => "Torque Tm, as MW", estimate: "tm", factor: rating, leastRange: 0.05, decimals: 1 },
  { title: () => "Field voltage Ef, pu", estimate: "ef", leastRange: 0.1, decimals: 2 },
  { title: () => "E′q, pu", estimate: "eq_prime", leastRange: 0.02, decimals: 3 },
  { title: () => "E′d, pu", estimate: "ed_prime", leastRange: 0.02, decimals: 3 },
  { title: () => "Angle to the others, °", measured: "apart", factor: () => DEGREES, leastRange: 0.02, decimals: 1, optional: true },
];

let redraw = () => {};

function showTitle(name, state, words) {
  setText(byId("chosen"), name);
  setText(byId("verdict"), words.filter(Boolean).join(" · "));
  byId("verdict").dataset.state = state;
}

// `time` has the samples' `seconds`, the `window` to show, the `zero` label and any `marks`.
function showPlots(generator, past, time, isLatest) {
  byId("plots").hidden = false;
  const drawings = PLOTS.map((plot) => {
    const factor = plot.factor?.(generator) ?? 1;
    const scaled = (key, by) => past[key]?.map((value) => (value === null ? NaN : value * by));
    const [estimate, measured] = [scaled(plot.estimate, factor), scaled(plot.measured, factor)];
    plot.canvas.parentNode.hidden = plot.optional && !measured.some(Number.isFinite);
    const band = scaled(`${plot.estimate}_total_std`, factor * DEVIATIONS);
    const { alarm, disturbance, mode } = past;
    setText(plot.caption, (plot.canvas.ariaLabel = plot.title(generator, past)));
    setText(plot.reading, isLatest ? fixed((estimate ?? measured).at(-1), plot.decimals) : "");
    return [plot.canvas, { ...time, estimate, band, measured, alarm, disturbance, mode, leastRange: plot.leastRange * factor }];
  });
  redraw = () => drawings.forEach((drawing) => drawPlot(...drawing));
  redraw();
}

function showNotes(note, reading = []) {
  setText(byId("fit"), note);
  setList(byId("reading"), reading);
}

export function showNothing(name, words) {
  showTitle(name, "", [words]);
  showNotes("");
  byId("plots").hidden = true;
  redraw = () => {};
}

export function showLive(generator, past, now, isPaused) {
  const stale = generator.state === "stale";
  const activity = stale ? [] : [MODES[generator.mode], generator.disturbance];
  const state = `${stateText(generator)} ${since(generator.since, now)}`.trim();
  const conditions = generator.conditions && `◆ ${kindInWords(generator.conditions)}`;
  const paused = isPaused && `Paused at ${past.zero.slice(11, 19)}`;
  showTitle(generator.name, generator.state, [paused, conditions, state, generator.cause, ...activity]);
  showNotes(generator.samples ? past.note : "", past.reading);
  byId("plots").dataset.state = generator.state;
  const seconds = past.seconds.map((time) => time - (stale && !isPaused ? generator.age : 0));
  const zero = isPaused || generator.lag ? past.zero.slice(11, 19) : "now";
  showPlots(generator, past, { seconds, window: [-past.span, 0], zero, marks: [] }, true);
}

export function showEvent(generator, past) {
  const { text, state } = entryText(past.entry);
  const name = past.generator || past.entry.site || "The grid";
  const end = past.end ? `to ${past.end.slice(11, 22)}` : past.is_open ? "and going on" : "";
  const words = [`${text} from ${dateAndTime(past.start ?? past.entry.start, 22)} ${end}`.trim(), past.cause];
  if (!past.seconds) {
    const missing = past.generator ? "none were kept for this generator" : "only those of generators are kept";
    const why = past.is_earlier ? "it is from before the watcher last started" : missing;
    return showNothing(name, [...words, `No curves: ${why}.`].join(" · "));
  }
  showTitle(name, state, words);
  showNotes("This is a past event. Dashed lines mark its start and its end.");
  byId("plots").dataset.state = "past";
  const { seconds, window, marks } = past;
  showPlots(generator, past, { seconds, window, marks, zero: past.zero.slice(11, 19) }, false);
}

for (const plot of PLOTS) {
  const [figure, caption] = [element("figure"), element("figcaption")];
  [plot.caption, plot.reading] = [element("span"), element("b")];
  plot.canvas = Object.assign(element("canvas"), { role: "img" });
  caption.append(plot.caption, plot.reading);
  figure.append(caption, plot.canvas);
  byId("plots").append(figure);
}
new ResizeObserver(() => redraw()).observe(byId("plots"));
