// Polls the watcher and shows its state. The address holds what the reader has picked.

import { showEvent, showLive, showNothing } from "./detail.js";
import { showLog } from "./log.js";
import { DEGREES, DEVIATIONS, byId, count, dateAndTime, element, entryText, fixed, kindInWords, listed } from "./text.js";
import { setList, setRows, setText, since, stateText } from "./text.js";

const PERIOD = 500; // ms between requests
const PATIENCE = 3000; // ms after which the watcher counts as gone
const URGENCY = { alarm: 1, stale: 2, waiting: 3, ok: 3, unwatched: 4 };
const MOST_ROWS = 200; // in the list; the urgent come first, and the search finds the rest
const MOST_CONDITIONS = 3; // in their banner

const urgency = (g) => (g.conditions ? 0 : URGENCY[g.state]);
const byUrgency = (a, b) => urgency(a) - urgency(b);
const sourceText = ({ source, state }) => (source && source !== "own PMU" && state !== "stale" ? `rests on ${source}` : "");
const picked = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
const rows = new Map();
let chosen; // the name of the generator in the plots
let pause = null; // or whether the paused plots have been drawn
let wake = () => {};

function pick(choice) {
  history.replaceState(null, "", `#${new URLSearchParams(choice)}`);
  pause = null;
  wake();
}

function showBanner(state, text) {
  byId("banner").dataset.state = state;
  setText(byId("banner"), text);
  document.title = state === "ok" ? "rotorwatch" : `${text} · rotorwatch`;
}

function showSummary({ generators, time, problems, doubted_sites: sites = [] }) {
  const named = (label, holds) => {
    const found = generators.filter(holds);
    const first = found.map((g) => g.since).filter(Boolean).sort()[0];
    return found.length ? `${label}: ${listed(found.map((g) => g.name))}${first ? `, ${since(first, time)}` : ""}` : "";
  };
  const alarmed = named("▲ Data not trusted", (g) => g.state === "alarm");
  const others = sites.map((site) => site.name).filter((name) => !generators.some((g) => g.name === name));
  const doubted = others.length ? `▲ Site doubted: ${listed(others)}` : "";
  const troubles = [
    alarmed,
    doubted,
    named("■ No data", (g) => g.state === "stale" && !g.lag),
    named("■ Out of time with the other streams", (g) => g.lag),
    named("■ Refused", (g) => g.refused),
  ].filter(Boolean);
  const absent = named("In no stream", (g) => g.state === "unwatched" && !g.refused);
  const trusted = generators.filter((g) => g.state === "ok").length;
  if (troubles.length) showBanner(alarmed || doubted ? "alarm" : "stale", [...troubles, absent].filter(Boolean).join(" · "));
  else if (!trusted || generators.some((g) => g.state === "waiting")) showBanner("waiting", "Waiting for data");
  else if (absent) showBanner("partial", `The data of ${count(trusted)} of ${count(generators.length)} generators is trusted · ${absent}`);
  else showBanner("ok", trusted === 1 ? "The data is trusted" : `The data of all ${count(trusted)} generators is trusted`);
  setText(byId("clock"), time ? `${dateAndTime(time)} UTC` : "");
  setList(byId("problems"), problems);
}

// What the machines do has a banner of its own, since the other is about their data.
function showConditions({ entries, time }) {
  const open = entries.filter((entry) => entry.open && entry.topic !== "alarm").reverse();
  const texts = open.map((entry) => {
    // An oscillation reaches many generators, and only its words say which drives it.
    const who = entry.topic === "oscillation" ? entry.cause : listed(entry.generators, entry.count);
    return `${entryText(entry).text}: ${[who, since(entry.start, time)].filter(Boolean).join(", ")}`;
  });
  const more = texts.length > MOST_CONDITIONS ? [`${count(texts.length - MOST_CONDITIONS)} more in the log`] : [];
  setText(byId("conditions"), [...texts.slice(0, MOST_CONDITIONS), ...more].join(" · "));
  if (texts.length) document.title = `${texts[0]} · rotorwatch`;
}

function rowOf(name) {
  if (!rows.has(name)) {
    const row = element("tr");
    row.append(...["name", "", "mode", "number", "number", "number", "number"].map((c) => element("td", "", c)));
    row.cells[0].append(element("button", name));
    row.cells[1].append(element("div", "", "condition"), element("div", "", "state"), element("div", "", "since"), element("div", "", "since source"));
    row.addEventListener("click", () => pick({ generator: name }));
    rows.set(name, row);
  }
  return rows.get(name);
}

function showGenerators({ generators, time }) {
  const wanted = byId("search").value.trim().toLowerCase();
  const found = generators.filter((g) => g.name.toLowerCase().includes(wanted)).sort(byUrgency);
  const hasFocus = (g) => rows.get(g.name)?.contains(document.activeElement);
  const shown = found.filter((g, at) => at < MOST_ROWS || hasFocus(g)).map((g) => {
    const row = rowOf(g.name);
    const band = fixed(g.load_angle_total_std, 1, DEVIATIONS * DEGREES);
    row.dataset.state = g.state;
    row.cells[0].firstChild.ariaPressed = g.name === chosen;
    const states = [g.conditions && `◆ ${kindInWords(g.conditions)}`, stateText(g), since(g.since, time), sourceText(g)];
    states.forEach((text, at) => setText(row.cells[1].children[at], text));
    setText(row.cells[2], g.state === "stale" ? "" : (g.mode ?? ""));
    setText(row.cells[3], fixed(g.p_predicted, 0, g.mva));
    setText(row.cells[4], fixed(g.q_predicted, 0, g.mva));
    setText(row.cells[5], g.load_angle === null ? "–" : `${fixed(g.load_angle, 1, DEGREES)} ± ${band}`);
    setText(row.cells[6], fixed(g.omega, 3, g.rated_frequency));
    return row;
  });
  setRows(byId("generators"), shown);
  const share = `, ${count(shown.length)} of ${count(generators.length)}`;
  setText(byId("fleet-title"), `Generators${shown.length < generators.length ? share : ""}`);
}

function showStreams({ sources, latency, remarks }) {
  const lines = sources.map((source) => {
    const faults = Object.entries(source.faults).filter(([, number]) => number);
    const link = source.problem || (source.connected ? "connected" : "connecting");
    const counts = [["frames", source.frames], ...faults].map(([what, n]) => `${count(n)} ${what}`);
    return `${source.address}: ${link}; ${counts.join(", ")}`;
  });
  if (latency.p99) lines.push(`99 % of frames estimated within ${fixed(latency.p99, 1, 1e3)} ms`);
  setList(byId("sources"), lines);
  setList(byId("remarks"), remarks.slice().reverse());
}

function showDisturbances(log) {
  const lines = log.map(({ time, generators, count: all, what }) => `${dateAndTime(time, 22)}: ${what}, at ${listed(generators, all)}`);
  byId("no-disturbances").hidden = log.length > 0;
  setList(byId("disturbances"), lines.reverse());
}

async function get(path, query = {}) {
  const response = await fetch(`${path}?${new URLSearchParams(query)}`, { signal: AbortSignal.timeout(PATIENCE) });
  if (!response.ok) throw new Error(response.statusText);
  return response.json();
}

function showControls({ event, generator, part }, past) {
  byId("follow").hidden = event === undefined && generator === undefined;
  setText(byId("follow"), event === undefined ? "Follow alarms" : "Back to live");
  byId("pause").hidden = event !== undefined;
  setText(byId("pause"), pause ? "Resume" : "Pause");
  byId("part").hidden = !(past?.parts > 1);
  setText(byId("part"), part === "end" ? "Show its start" : "Show its end");
  const [member, names] = [byId("member"), past?.generators ?? []];
  member.hidden = names.length < 2;
  if (member.textContent !== names.join("")) member.replaceChildren(...names.map((name) => new Option(name, name)));
  if (past && member.value !== past.generator) member.value = past.generator;
}

async function lookBack({ event, ...query }, state) {
  const isKnown = state.entries.some((entry) => entry.id === event);
  const past = isKnown ? await get("api/event", { id: event, ...query }) : null;
  chosen = past?.generator;
  if (past) showEvent(state.generators.find((g) => g.name === chosen), past);
  else showNothing("No such event", "It is no longer in the log.");
  return past;
}

// Until the reader picks a generator, the plots go to one in trouble, and stay there afterwards.
async function lookLive(name, state) {
  if (pause?.isDrawn) return;
  const named = (wanted) => state.generators.find((g) => g.name === wanted);
  const followed = () => (pause && named(chosen)) || [named(chosen), ...state.generators].filter(Boolean).sort(byUrgency)[0];
  const generator = name === undefined ? followed() : named(name);
  chosen = generator?.name;
  if (!generator) return showNothing(name, "No generator has this name.");
  if (generator.state === "unwatched") return showNothing(chosen, `Not watched: ${generator.cause}`);
  const past = await get("api/history", { generator: chosen });
  showLive(generator, past, state.time, Boolean(pause));
  if (pause) pause.isDrawn = true;
}

async function refresh() {
  const [state, choice] = [await get("api/state"), picked()];
  showSummary(state);
  showConditions(state);
  showStreams(state);
  showLog(state.entries, choice.event, (event) => {
    pick({ event });
    byId("detail").scrollIntoView({ block: "nearest" });
  });
  showDisturbances(state.disturbance_log);
  showControls(choice, await (choice.event === undefined ? lookLive(choice.generator, state) : lookBack(choice, state)));
  showGenerators(state);
}

byId("follow").addEventListener("click", () => pick({}));
byId("pause").addEventListener("click", () => {
  pause = pause ? null : { isDrawn: false };
  wake();
});
byId("part").addEventListener("click", () => pick({ ...picked(), part: picked().part === "end" ? "start" : "end" }));
byId("member").addEventListener("change", () => pick({ event: picked().event, generator: byId("member").value }));
byId("search").addEventListener("input", () => wake());
addEventListener("hashchange", () => pick(picked()));

for (;;) {
  const answered = await refresh().then(() => true, () => false);
  document.body.classList.toggle("offline", !answered);
  if (!answered) showBanner("stale", "■ The watcher does not answer: all below is stale");
  await new Promise((resolve) => setTimeout((wake = resolve), PERIOD));
}
