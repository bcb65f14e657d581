// Puts words and numbers on the page. Names come from the network, so all text is set as text.

export const DEGREES = 180 / Math.PI;
export const DEVIATIONS = 2; // in a band
const MOST_NAMED = 6; // generators in a line

export const byId = (id) => document.getElementById(id);
export const count = (number) => number.toLocaleString("en");
export const dateAndTime = (time, length = 19) => time.slice(0, length).replace("T", " ");
export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const kindInWords = (kinds) => capital(kinds.replaceAll("-", " "));

export function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

// Untouched text keeps the reader's selection, and is not announced again.
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

export function setList(node, texts) {
  if (node.textContent !== texts.join("")) {
    node.replaceChildren(...texts.map((text) => element("li", text)));
  }
}

// Moving a row takes the keyboard's focus from it, so that is given back.
export function setRows(body, rows) {
  if (rows.length === body.children.length && rows.every((row, i) => row === body.children[i])) return;
  const focused = document.activeElement;
  body.replaceChildren(...rows);
  if (body.contains(focused)) focused.focus({ preventScroll: true });
}

export function fixed(value, decimals, factor = 1) {
  if (!Number.isFinite(value)) return "–";
  const scaled = value * factor;
  return Math.abs(scaled) < 1e6 ? scaled.toFixed(decimals).replace(/^-(?=[0.]+$)/, "") : scaled.toExponential(1);
}

export function listed(names, all = names.length, most = MOST_NAMED) {
  const shown = names.slice(0, most);
  return shown.join(", ") + (all > shown.length ? ` and ${count(all - shown.length)} more` : "");
}

// The time of day, with the date unless that is the date of `now`.
export function since(time, now) {
  if (!time) return "";
  return `since ${time.slice(0, 10) === now?.slice(0, 10) ? time.slice(11, 19) : dateAndTime(time)}`;
}

export function duration(seconds) {
  if (seconds < 120) return `${seconds.toFixed(seconds < 10 ? 1 : 0)} s`;
  return seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${count(Math.round(seconds / 3600))} h`;
}

export function stateText({ state, age, lag, refused, conditions }) {
  if (state === "stale" && lag) return `■ ${lag > 0 ? "Late" : "Early"} ${duration(Math.abs(lag))}`;
  if (state === "stale") return age === null ? "■ No data" : `■ Stale ${duration(age)}`;
  if (state === "unwatched") return refused ? "■ Refused" : "No stream";
  return { alarm: "▲ Alarm", waiting: "Waiting", ok: conditions ? "Data OK" : "OK" }[state];
}

// What an entry of the log is, and the state whose colour it takes.
export function entryText({ topic, kind }) {
  if (topic !== "alarm") return { text: `◆ ${kindInWords(topic === "condition" ? kind : topic)}`, state: "machine" };
  if (kind === "silence" || kind === "lag") return { text: `■ ${capital(kind)}`, state: "stale" };
  return { text: "▲ Alarm", state: "alarm" };
}
