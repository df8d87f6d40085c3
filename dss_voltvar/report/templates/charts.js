"use strict";
const config = {
  responsive: true,
  displaylogo: false,
  modeBarButtons: [["toImage", "zoom2d", "pan2d", "resetScale2d"]],
};

// The period and the inverter that the reader chose: all curves on the left, that one on the right.
function showCurves(periods, redrawAll) {
  const period = periods[document.getElementById("period")?.selectedIndex ?? 0];
  const n = document.getElementById("inverter").selectedIndex;
  const one = structuredClone(period.one);
  const [, curve, points] = one.data;
  const outlines = period.all.data[1];
  const each = outlines.x.length / period.v.length;
  curve.x = outlines.x.slice(each * n, each * (n + 1));
  curve.y = outlines.y.slice(each * n, each * (n + 1));
  const [low, high] = one.layout.xaxis.range;
  one.layout.xaxis.range = [Math.min(low, curve.x[1] - 0.01), Math.max(high, curve.x[4] + 0.01)];
  if (points) Object.assign(points, { x: period.v[n], y: period.q[n] });
  if (redrawAll) Plotly.react("all-curves", period.all.data, period.all.layout, config);
  Plotly.react("one-curve", one.data, one.layout, config);
}

async function drawAll() {
  for (const holder of document.querySelectorAll("script.figure")) {
    const { data, layout } = JSON.parse(holder.textContent);
    await Plotly.newPlot(holder.previousElementSibling, data, layout, config);
    await new Promise((resume) => setTimeout(resume)); // the page can be read and scrolled meanwhile
  }
  const explorer = document.getElementById("explorer");
  if (explorer) {
    const { periods } = JSON.parse(explorer.textContent);
    document.getElementById("period")?.addEventListener("change", () => showCurves(periods, true));
    document.getElementById("inverter").addEventListener("change", () => showCurves(periods, false));
    showCurves(periods, true);
  }
  document.body.dataset.drawn = "yes";
}
drawAll();

// Paper cannot be unfolded.
addEventListener("beforeprint", () => document.querySelectorAll("details").forEach((fold) => (fold.open = true)));
