"use strict";
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("drawing").textContent);
const canvas = byId("map"), tip = byId("tip"), pen = canvas.getContext("2d");
const buses = data.names.map((_, n) => n), placed = buses.filter((n) => data.xy[n]);
const SHADES = ["#440154", "#46327e", "#365c8d", "#277f8e", "#1fa187", "#4ac16d", "#a0da39", "#e6cf1b"];
const ROWS_SHOWN = 15, ROWS_MORE = 200, MARGIN = 24;
const view = { scale: 1, whole: 1, x: 0, y: 0 }, order = { column: 1, sign: -1, rows: ROWS_SHOWN };
let groups = [], chosen = -1, frame = 0;

// A bus's figures: 0 is the bound of all limits, and the others those of each.
function bound(bus, which) {
  const [kw, limit, element, when] = data.bounds[byId("control").selectedIndex][bus][which];
  return { kw, limit: data.words[limit], element: data.words[element], when: data.words[when] };
}
const number = new Intl.NumberFormat("en-US").format;
const kwText = ({ kw, limit }) => (limit === "max_kw" ? "≥ " : "") + number(kw);
const onScreen = ([x, y]) => [view.x + view.scale * x, view.y - view.scale * y];

// Round steps that part the buses about evenly, the same for both controls so that they compare.
function kwClasses(which) {
  const sizes = data.bounds.flatMap((each) => each.map((bounds) => bounds[which][0])).sort((a, b) => a - b);
  const steps = SHADES.map((_, k) => Number(sizes[Math.floor((k * sizes.length) / SHADES.length)].toPrecision(2)));
  const starts = [0, ...new Set(steps.slice(1).filter((kw) => kw > sizes[0]))];
  const classes = starts.map((kw, k) => ({
    title: k + 1 === starts.length ? `${number(kw || sizes[0])} kW or more` : k ? `from ${number(kw)}` : `under ${number(starts[1])}`,
    colour: SHADES[Math.round((k * (SHADES.length - 1)) / Math.max(starts.length - 1, 1))],
    buses: [],
  }));
  for (const bus of placed) {
    const { kw } = bound(bus, which);
    classes[starts.findLastIndex((start) => start <= kw)].buses.push(bus);
  }
  return classes;
}

function limitClasses() {
  const classes = Object.entries(data.limits).map(([limit, [title, colour]]) => ({
    title,
    colour,
    buses: placed.filter((bus) => bound(bus, 0).limit === limit),
  }));
  return classes.filter((each) => each.buses.length);
}

function recolour() {
  const which = byId("colour").selectedIndex;
  groups = which > data.columns.length ? limitClasses() : kwClasses(which);
  byId("legend").replaceChildren(
    ...groups.map(({ title, colour }) => {
      const entry = document.createElement("span"), swatch = document.createElement("i");
      swatch.className = "swatch";
      swatch.style.background = colour;
      entry.append(swatch, title);
      return entry;
    }),
  );
  draw();
}

function strokeLines(members, colour, width) {
  pen.beginPath();
  for (const bus of members) {
    if (!data.xy[bus] || data.from[bus] < 0) continue;
    const [x0, y0] = onScreen(data.xy[data.from[bus]]), [x1, y1] = onScreen(data.xy[bus]);
    pen.moveTo(x0, y0);
    if (!data.toScale) pen.lineTo(x0, y1);
    pen.lineTo(x1, y1);
  }
  Object.assign(pen, { strokeStyle: colour, lineWidth: width }).stroke();
}

function draw() {
  const ratio = devicePixelRatio, width = canvas.clientWidth, height = canvas.clientHeight;
  Object.assign(canvas, { width: ratio * width, height: ratio * height });
  pen.scale(ratio, ratio);
  strokeLines(data.xy.keys(), "#cfd6dd", 1);
  const size = Math.min(Math.max((90 * Math.sqrt(view.scale / view.whole)) / Math.sqrt(placed.length), 2.5), 9);
  for (const group of groups) {
    strokeLines(group.buses, group.colour, Math.min(size / 1.5, 3));
    pen.fillStyle = group.colour;
    for (const bus of group.buses) {
      const [x, y] = onScreen(data.xy[bus]);
      pen.beginPath();
      pen.arc(x, y, size / 2, 0, 2 * Math.PI);
      pen.fill();
    }
  }
  Object.assign(pen, { fillStyle: "#1c2733", strokeStyle: "#b3261e", lineWidth: 2 });
  for (const [x, y] of data.sources.map((bus) => onScreen(data.xy[bus]))) pen.fillRect(x - 6, y - 6, 12, 12);
  if (data.xy[chosen]) {
    pen.beginPath();
    pen.arc(...onScreen(data.xy[chosen]), 9, 0, 2 * Math.PI);
    pen.stroke();
  }
}

function drawSoon() {
  cancelAnimationFrame(frame);
  frame = requestAnimationFrame(draw);
}

function showAll() {
  const [right, top] = [0, 1].map((k) => data.xy.reduce((most, xy) => Math.max(most, xy?.[k] ?? 0), 1));
  const width = canvas.clientWidth, height = canvas.clientHeight;
  const scale = Math.min((width - 2 * MARGIN) / right, (height - 2 * MARGIN) / top);
  Object.assign(view, { scale, whole: scale, x: (width - scale * right) / 2, y: (height + scale * top) / 2 });
  tip.hidden = true;
  draw();
}

function zoom(event, times) {
  const factor = Math.max(times, view.whole / view.scale / 2), x = event.offsetX, y = event.offsetY;
  Object.assign(view, { scale: view.scale * factor, x: x + (view.x - x) * factor, y: y + (view.y - y) * factor });
  event.preventDefault();
  tip.hidden = true;
  drawSoon();
}

function describe(bus) {
  const lines = [`${data.names[bus]}: ${kwText(bound(bus, 0))} kW`];
  data.columns.forEach((limit, k) => {
    const each = bound(bus, k + 1), cause = each.element || data.limits[each.limit][0].toLowerCase();
    lines.push(`${data.limits[limit][0]}: ${kwText(each)} kW (${[cause, each.when].filter(Boolean).join(", ")})`);
  });
  Object.assign(tip, { textContent: lines.join("\n"), hidden: false }).style.left = 0;
  const [x, y] = onScreen(data.xy[bus]);
  tip.style.left = `${Math.max(Math.min(x + 14, canvas.clientWidth - tip.offsetWidth - 4), 4)}px`;
  tip.style.top = `${y + 14 + tip.offsetHeight < canvas.clientHeight ? y + 14 : y - 14 - tip.offsetHeight}px`;
}

function point(event) {
  let nearest = -1, least = 14;
  for (const bus of placed) {
    const [x, y] = onScreen(data.xy[bus]), apart = Math.hypot(x - event.offsetX, y - event.offsetY);
    if (apart < least) [nearest, least] = [bus, apart];
  }
  if (nearest < 0) tip.hidden = true;
  else describe(nearest);
}

function visit(bus) {
  if (!data.xy[bus]) return;
  const [x, y] = onScreen(data.xy[(chosen = bus)]);
  if (view.scale > view.whole) {
    view.x += canvas.clientWidth / 2 - x;
    view.y += canvas.clientHeight / 2 - y;
  }
  draw();
  describe(bus);
  canvas.scrollIntoView({ block: "nearest" });
}

// Each cell as what it is sorted by, and its text.
function cells(bus) {
  const all = bound(bus, 0), word = (text) => [text, text], size = (each) => [each.kw, kwText(each)];
  const alone = data.columns.map((_, k) => size(bound(bus, k + 1)));
  return [word(data.names[bus]), size(all), ...[data.limits[all.limit][0], all.element, all.when].map(word), ...alone];
}

function list() {
  const sought = byId("find").value.trim().toLowerCase(), compare = new Intl.Collator("en", { numeric: true }).compare;
  const found = buses.filter((bus) => `${data.names[bus]}\n${bound(bus, 0).element}`.includes(sought));
  const keyed = found.map((bus) => [cells(bus)[order.column][0], bus, data.names[bus] === sought]);
  keyed.sort(([a, , isA], [b, , isB]) => isB - isA || order.sign * (typeof a === "number" ? a - b : compare(a, b)));
  const rows = keyed.slice(0, order.rows).map(([, bus]) => {
    const row = document.createElement("tr");
    for (const [key, text] of cells(bus)) {
      Object.assign(row.insertCell(), { textContent: text, className: typeof key === "number" ? "" : "text" });
    }
    row.addEventListener("click", () => visit(bus));
    return row;
  });
  byId("buses").tBodies[0].replaceChildren(...rows);
  byId("shown").textContent = `${number(rows.length)} of ${number(found.length)} shown. map.csv has them all. `;
  if (rows.length < found.length) {
    const more = Object.assign(document.createElement("button"), { type: "button", textContent: "Show more" });
    more.addEventListener("click", () => ((order.rows += ROWS_MORE), list()));
    byId("shown").append(more);
  }
}

byId("buses").querySelectorAll("th button").forEach((button, column) =>
  button.addEventListener("click", () => {
    Object.assign(order, { column, sign: order.column === column ? -order.sign : 1 });
    list();
  }),
);
canvas.addEventListener("pointerdown", (event) => (canvas.setPointerCapture(event.pointerId), point(event)));
canvas.addEventListener("pointermove", (event) => {
  if (!event.buttons) return point(event);
  view.x += event.movementX;
  view.y += event.movementY;
  tip.hidden = true;
  drawSoon();
});
canvas.addEventListener("wheel", (event) => zoom(event, event.deltaY < 0 ? 1.3 : 1 / 1.3), { passive: false });
canvas.addEventListener("dblclick", (event) => zoom(event, 2.5));
byId("control").addEventListener("change", () => ((tip.hidden = true), recolour(), list()));
byId("colour").addEventListener("change", recolour);
byId("find").addEventListener("input", list);
byId("whole").addEventListener("click", showAll);
addEventListener("resize", showAll);
showAll();
recolour();
list();
document.body.dataset.drawn = "yes";
