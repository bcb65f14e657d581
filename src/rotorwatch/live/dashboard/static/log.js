// The log of alarms and conditions, newest first. A row opens its curves.

import { byId, count, dateAndTime, duration, element, entryText, listed, setRows, setText } from "./text.js";

const MOST_NAMED = 3; // generators in a row; of a larger group only the first is named
const scroller = byId("log").closest(".scroll");
let rows = new Map();
let unseen = 0;

function newRow(entry, open) {
  const row = element("tr");
  row.append(...["", "state", "name", "", "cause"].map((name) => element("td", "", name)));
  row.cells[0].append(element("button", dateAndTime(entry.start, 23)));
  row.addEventListener("click", () => open(entry.id));
  return row;
}

function lasted({ start, end, open, count: all }) {
  if (open) return open < all && open > 1 ? `${count(open)} go on` : "goes on";
  return end ? duration(Math.abs(Date.parse(end) - Date.parse(start)) / 1000) : "end not seen";
}

function showUnseen() {
  if (!scroller.scrollTop) unseen = 0;
  byId("unseen").hidden = !unseen;
  setText(byId("unseen"), `▲ ${count(unseen)} new above`);
}

export function showLog(entries, chosen, open) {
  const [before, top] = [rows, byId("log").rows[0]];
  const offset = top?.offsetTop;
  rows = new Map(entries.map((entry) => [entry.id, before.get(entry.id) ?? newRow(entry, open)]));
  for (const entry of entries) {
    const [row, { text, state }] = [rows.get(entry.id), entryText(entry)];
    row.dataset.state = state;
    row.classList.toggle("over", !entry.open);
    row.cells[0].firstChild.ariaPressed = entry.id === chosen;
    const who = entry.site ?? (listed(entry.generators, entry.count, entry.count > MOST_NAMED ? 1 : MOST_NAMED) || "–");
    [text, who, lasted(entry), entry.cause].forEach((words, at) => setText(row.cells[at + 1], words));
  }
  const scrolled = scroller.scrollTop;
  setRows(byId("log"), [...rows.values()].reverse());
  // The rows that someone has scrolled to stay where they are, and the new ones are announced.
  if (scrolled && top.isConnected && top.offsetTop !== offset) scroller.scrollTop = scrolled + top.offsetTop - offset;
  unseen += entries.filter((entry) => !before.has(entry.id)).length;
  showUnseen();
  byId("no-alarms").hidden = entries.length > 0;
}

scroller.addEventListener("scroll", showUnseen);
byId("unseen").addEventListener("click", () => scroller.scrollTo(0, 0));
