// Shows one generator on the screen, and all of them on paper.
// No text of the user's reaches Plotly, which would read it as markup.
"use strict";
(() => {
  const ALIGNED = { name: "aligned", color: "#009e73", width: 1.2, dash: "dash" };
  const LINES = {
    input: { name: "measured", color: "#566173", width: 1.2 },
    measured: { name: "measured", color: "#a9b1bd", width: 4 },
    plain_before: { name: "given", color: "#d55e00", width: 1.4, dash: "dot" },
    plain_after: { name: "new", color: "#0072b2", width: 1.4 },
    before: ALIGNED,
    after: ALIGNED,
  };
  const PAPER = { width: 660, height: 385 }; // px; two events fit on A4 or Letter
  const SCREEN_HEIGHT = 620; // px
  const INPUT_SHARE = 0.55; // of an output's height, for the panel of an input
  const SPACING = 0.03; // of the height, between panels
  const plots = JSON.parse(document.getElementById("data").textContent);
  const sections = [...document.querySelectorAll("section.generator")];
  const chooser = document.getElementById("generator");
  let printing = false;

  function draw(element, { time, panels }) {
    const axis = (text, more) => ({ title: { text, standoff: 6 }, gridcolor: "#ececec", zeroline: false, ...more });
    const layout = {
      ...(printing ? PAPER : { width: element.clientWidth, height: SCREEN_HEIGHT }),
      margin: { l: 62, r: 12, t: 6, b: 40 },
      font: { family: "system-ui, sans-serif", size: printing ? 10 : 12 },
      showlegend: false,
      hovermode: "x",
      xaxis: axis("Time, s", { anchor: `y${panels.length}` }),
    };
    const shares = panels.map(({ lines }) => (lines[0][0] === "input" ? INPUT_SHARE : 1));
    const unit = (1 - SPACING * (panels.length - 1)) / shares.reduce((sum, share) => sum + share);
    let top = 1;
    const traces = panels.flatMap(({ title, lines }, row) => {
      const number = row ? row + 1 : "";
      const bottom = Math.max(top - unit * shares[row], 0);
      layout[`yaxis${number}`] = axis(title, { domain: [bottom, top], nticks: shares[row] < 1 ? 3 : 5, automargin: true });
      top = bottom - SPACING;
      return lines.map(([curve, y]) => {
        const { name, ...line } = LINES[curve];
        return { x: time, y, yaxis: `y${number}`, name, line, mode: "lines" };
      });
    });
    Plotly.newPlot(element, traces, layout, { displayModeBar: false, staticPlot: printing });
  }

  // The address holds the choice. A form's own memory would restore the name without the curves.
  function show() {
    const wanted = new URLSearchParams(location.hash.slice(1)).get("generator");
    const chosen = Math.max(sections.findIndex((section) => section.dataset.name === wanted), 0);
    if (chooser) chooser.selectedIndex = chosen;
    sections.forEach((section, index) => {
      section.hidden = !printing && index !== chosen;
      section.querySelectorAll(".event").forEach((element, at) => {
        if (section.hidden) Plotly.purge(element);
        else draw(element, plots[index][at]);
      });
    });
  }

  function setPrinting(now) {
    printing = now;
    show();
  }

  chooser?.addEventListener("change", () => {
    const generator = sections[chooser.selectedIndex].dataset.name;
    location.replace(`#${new URLSearchParams({ generator })}`);
  });
  addEventListener("hashchange", show);
  addEventListener("beforeprint", () => setPrinting(true));
  addEventListener("afterprint", () => setPrinting(false));
  let width = innerWidth;
  addEventListener("resize", () => {
    if (!printing && width !== innerWidth) show();
    width = innerWidth;
  });
  // A swipe scrolls the page. Plotly would take it for a zoom.
  addEventListener("touchstart", (event) => event.target.closest(".event") && event.stopPropagation(), true);
  show();
})();
