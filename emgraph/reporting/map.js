// The map that moves and zooms. It draws what drawing.py packs; names are only ever drawn as text.
"use strict";

const INK = "#1f2933", RED = "#b5121b", FONT = "12px system-ui, sans-serif";
const SLOW_MS = 25; // if the links take longer, a moving map shows their last picture stretched
const byId = id => document.getElementById(id);
const clamp = (value, least, most) => Math.min(Math.max(value, least), most);

function unpack(text, Type) {
  const raw = atob(text), bytes = new Uint8Array(raw.length);
  for (let i = 0; i < raw.length; i++) bytes[i] = raw.charCodeAt(i);
  return new Type(bytes.buffer);
}

const data = JSON.parse(byId("data").textContent);
const layers = data.layers.map(layer => (
  {...layer, lines: unpack(layer.lines, Uint16Array), loads: unpack(layer.loads, Float64Array)}));
const nameAt = new Map(data.names.map(([x, y, name]) => [`${x},${y}`, name]));
const canvas = document.createElement("canvas"), pen = canvas.getContext("2d");
const picture = document.createElement("canvas"), tip = document.createElement("p");

let width, height, wholeScale;
let view; // the point in the middle, and pixels to a unit
let pictured, pictureMs = 0, timer; // the view that `picture` shows, and how long it took
let chosen = null, pointed = null; // a table's row, and the link under the pointer

const screenX = x => (x - view.x) * view.scale + width / 2;
const screenY = y => (y - view.y) * view.scale + height / 2;

// Drawing

function drawLinks() {
  const started = performance.now(), links = picture.getContext("2d");
  const zoom = view.scale / wholeScale, thinning = clamp(width / 900, 0.6, 1);
  links.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  links.clearRect(0, 0, width, height);
  for (const {colour, width: thickness, opacity, lines, loads} of layers) {
    links.strokeStyle = colour;
    links.lineWidth = thickness * thinning;
    links.lineCap = loads.length ? "round" : "butt";
    links.globalAlpha = Math.min(opacity * zoom ** 0.4, loads.length ? 1 : 0.8);
    let inPath = 0;
    links.beginPath();
    for (let i = 0; i < lines.length; i += 4) {
      const x0 = screenX(lines[i]), y0 = screenY(lines[i + 1]);
      const x1 = screenX(lines[i + 2]), y1 = screenY(lines[i + 3]);
      if (Math.max(x0, x1) < 0 || Math.min(x0, x1) > width) continue;
      if (Math.max(y0, y1) < 0 || Math.min(y0, y1) > height) continue;
      links.moveTo(x0, y0);
      links.lineTo(x1, y1);
      if (++inPath % 200 === 0) { // one long path is far slower
        links.stroke();
        links.beginPath();
      }
    }
    links.stroke();
  }
  pen.drawImage(picture, 0, 0, 1, 1); // so that the time includes the painting
  pictured = view;
  pictureMs = performance.now() - started;
}

function outline(course, colour) {
  pen.beginPath();
  for (const [x, y] of course) pen.lineTo(screenX(x), screenY(y));
  pen.lineCap = pen.lineJoin = "round";
  pen.strokeStyle = colour;
  pen.lineWidth = 14;
  pen.stroke();
}

// Takes the first free box of this size around one of the spots, and returns its middle.
function claim(taken, spots, w, h, gap = 0) {
  const spot = spots.find(([x, y]) =>
    x > w / 2 && x < width - w / 2 && y > h / 2 && y < height - h / 2 &&
    taken.every(box => Math.abs(box.x - x) > (box.w + w) / 2 + gap ||
                       Math.abs(box.y - y) > (box.h + h) / 2 + gap));
  if (spot) taken.push({x: spot[0], y: spot[1], w, h});
  return spot;
}

const inSight = (x, y) => x >= 0 && x <= width && y >= 0 && y <= height;

function drawName([unitX, unitY, name], taken, gap) {
  const x = screenX(unitX), y = screenY(unitY);
  pen.font = FONT;
  const w = pen.measureText(name).width + 6, side = w / 2 + 3;
  const spots = [[x + side, y], [x - side, y], [x, y - 12], [x, y + 12]];
  for (const dy of [10, -10]) spots.push([x + side, y + dy], [x - side, y + dy]);
  const spot = claim(taken, spots, w, 15, gap);
  if (!spot) return;
  pen.strokeStyle = "rgba(255, 255, 255, 0.9)";
  pen.fillStyle = INK;
  pen.lineWidth = 3.5;
  pen.strokeText(name, ...spot);
  pen.fillText(name, ...spot);
  pen.beginPath();
  pen.arc(x, y, 2.5, 0, 2 * Math.PI);
  pen.fill();
}

function drawMark(mark, taken) {
  const x = screenX(mark.at[0]), y = screenY(mark.at[1]), w = 11 + 7.5 * mark.label.length;
  if (!inSight(x, y)) return;
  const around = reach => [2, 6, 1, 3, 5, 7].map(eighth => mark.angle + eighth * Math.PI / 4)
    .map(angle => [x + reach * Math.cos(angle), y + reach * Math.sin(angle)]);
  const spot = claim(taken, [22, 38, 56].flatMap(around), w + 2, 20);
  if (!spot) return;
  pen.strokeStyle = mark.failure ? INK : RED;
  pen.lineWidth = 1.2;
  pen.beginPath();
  pen.moveTo(x, y);
  pen.lineTo(...spot);
  pen.stroke();
  pen.beginPath();
  pen.roundRect(spot[0] - w / 2, spot[1] - 9, w, 18, mark.failure ? 2 : 9);
  pen.fillStyle = mark.failure ? "white" : RED;
  pen.fill();
  pen.stroke();
  pen.font = `bold ${FONT}`;
  pen.fillStyle = mark.failure ? INK : "white";
  pen.fillText(mark.label, spot[0], spot[1] + 1);
}

// Labels never overlap: the chief names come first, then the tables' rows, then what has room.
function drawLabels() {
  const taken = [{x: width - 65, y: 25, w: 130, h: 50}]; // the buttons
  const names = data.names.filter(([x, y]) => inSight(screenX(x), screenY(y)));
  const room = width * height / 7000, crowded = names.length > room;
  pen.textAlign = "center";
  pen.textBaseline = "middle";
  pen.lineJoin = "round";
  if (chosen) drawMark(chosen, taken);
  if (!data.named && view.scale < 8 * wholeScale) names.length = 0; // bare numbers are clutter
  const chief = names.splice(0, names.length < room / 2 ? names.length : 3 + room / 7);
  for (const name of chief) drawName(name, taken, 0);
  for (const mark of data.marks) if (mark !== chosen) drawMark(mark, taken);
  for (const name of names) drawName(name, taken, crowded ? 16 : 0);
}

function paint() {
  const stretch = view.scale / pictured.scale, w = width * stretch, h = height * stretch;
  pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  pen.clearRect(0, 0, width, height);
  if (chosen) outline(chosen.course, "#ffe66d");
  if (pointed) outline(pointed.course, "#d9e2ec");
  pen.drawImage(picture, screenX(pictured.x) - w / 2, screenY(pictured.y) - h / 2, w, h);
  drawLabels();
}

function redraw() {
  drawLinks();
  paint();
}

// Moving

function show(x, y, scale) {
  view = {x: clamp(x, 0, data.size[0]), y: clamp(y, 0, data.size[1]), scale};
  canvas.classList.toggle("zoomed", scale > wholeScale);
  clearTimeout(timer);
  if (pictureMs < SLOW_MS) return redraw();
  paint();
  timer = setTimeout(redraw, 150);
}

// Any closer, and the rounding of the coordinates would show.
const allowed = scale => clamp(scale, wholeScale, Math.max(4 * wholeScale, Math.min(2, 24 / data.cell)));
const showAll = () => show(data.size[0] / 2, data.size[1] / 2, wholeScale);

function zoom(factor, x = width / 2, y = height / 2) {
  const scale = allowed(view.scale * factor), shift = 1 / view.scale - 1 / scale;
  if (scale === wholeScale) return showAll();
  show(view.x + (x - width / 2) * shift, view.y + (y - height / 2) * shift, scale);
}

function goTo(mark) {
  const [[left, right], [top, bottom]] = [0, 1].map(axis => mark.course.reduce(
    ([low, high], point) => [Math.min(low, point[axis]), Math.max(high, point[axis])],
    [Infinity, -Infinity]));
  const fit = 0.5 * Math.min(width / (right - left), height / (bottom - top));
  chosen = mark;
  show((left + right) / 2, (top + bottom) / 2, allowed(Math.min(fit, 30 * wholeScale)));
  canvas.scrollIntoView({block: "nearest"});
}

function resize() {
  const room = byId("map").clientWidth;
  if (!room || room === width) return;
  const [across, down] = data.size.map(side => Math.max(side, 1));
  width = room;
  canvas.style.width = `${width}px`; // a fraction of a pixel would blur it
  const margin = clamp(width / 12, 30, 80);
  const tallest = clamp(0.88 * innerHeight, 320, 1000);
  height = Math.round(clamp((width - margin) * down / across + margin, 320, tallest));
  wholeScale = Math.min((width - margin) / across, (height - margin) / down);
  for (const it of [canvas, picture]) {
    it.width = width * devicePixelRatio;
    it.height = height * devicePixelRatio;
  }
  pictureMs = 0;
  showAll();
}

// Pointing

function linkNear(x, y) {
  let nearest = null, least = 8;
  for (const {lines, loads} of layers) {
    loads.forEach((load, i) => {
      const x0 = screenX(lines[4 * i]), y0 = screenY(lines[4 * i + 1]);
      const dx = screenX(lines[4 * i + 2]) - x0, dy = screenY(lines[4 * i + 3]) - y0;
      const along = clamp(((x - x0) * dx + (y - y0) * dy) / (dx * dx + dy * dy || 1), 0, 1);
      const distance = Math.hypot(x0 + along * dx - x, y0 + along * dy - y);
      if (distance > least) return;
      least = distance;
      nearest = {load, course: [0, 2].map(end => [...lines.subarray(4 * i + end, 4 * i + end + 2)])};
    });
    if (nearest) least = Math.min(least + 2, 8); // a heavier link is easier to hit
  }
  return nearest;
}

function describe({load, course}) {
  const ends = course.map(point => nameAt.get(point.join()));
  const digits = data.estimated ? {maximumSignificantDigits: 1}
    : load < 1000 ? {maximumSignificantDigits: 4} : {maximumFractionDigits: 0};
  const figure = data.measure === "utilization"
    ? load.toLocaleString("en", {style: "percent", maximumFractionDigits: 1})
    : (data.estimated ? "about " : "") + load.toLocaleString("en", digits);
  return `${ends.every(Boolean) ? ends.join(" \u2013 ") + ", " : ""}${data.measure}: ${figure}`;
}

function point(link) {
  pointed = link;
  tip.textContent = link ? describe(link) : "";
  paint();
}

const fingers = new Map();
const spotOf = event => [event.offsetX, event.offsetY];

canvas.onpointerdown = event => {
  fingers.set(event.pointerId, spotOf(event));
  canvas.setPointerCapture(event.pointerId);
  point(linkNear(...spotOf(event)));
};
canvas.onpointerup = canvas.onpointercancel = event => fingers.delete(event.pointerId);
canvas.onpointerleave = event => { if (event.pointerType === "mouse") point(null); };
canvas.onpointermove = event => {
  const before = fingers.get(event.pointerId), [x, y] = spotOf(event);
  if (!before) return point(linkNear(x, y));
  fingers.set(event.pointerId, [x, y]);
  const [, other] = [...fingers].find(([id]) => id !== event.pointerId) ?? [];
  if (!other) {
    const [dx, dy] = [before[0] - x, before[1] - y].map(pixels => pixels / view.scale);
    return show(view.x + dx, view.y + dy, view.scale);
  }
  const apart = ([fromX, fromY]) => Math.hypot(fromX - other[0], fromY - other[1]) || 1;
  zoom(apart([x, y]) / apart(before), ...other);
};
canvas.ondblclick = event => zoom(event.shiftKey ? 0.5 : 2, ...spotOf(event));
canvas.addEventListener("wheel", event => {
  if (!event.ctrlKey && !event.metaKey) return; // the page must still scroll past the map
  event.preventDefault();
  zoom(Math.exp(-clamp(event.deltaY, -40, 40) / 100), ...spotOf(event));
}, {passive: false});
canvas.onkeydown = event => {
  const step = {ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1]}[event.key];
  if (!step) return;
  event.preventDefault();
  show(view.x + 80 * step[0] / view.scale, view.y + 80 * step[1] / view.scale, view.scale);
};
byId("closer").onclick = () => zoom(2);
byId("farther").onclick = () => zoom(0.5);
byId("whole").onclick = () => { chosen = null; showAll(); };
for (const row of document.querySelectorAll("tr[data-mark]")) {
  const mark = data.marks.find(it => it.label === row.dataset.mark);
  if (!mark) continue;
  row.tabIndex = 0;
  row.onclick = () => goTo(mark);
  row.onkeydown = event => { if (event.key === "Enter") goTo(mark); };
}

tip.id = "tip";
canvas.tabIndex = 0;
canvas.setAttribute("role", "img");
canvas.setAttribute("aria-label", "Map");
byId("map").querySelector("img").replaceWith(canvas, tip);
document.body.classList.add("live");
resize();
addEventListener("resize", resize); // also when a hidden page is first shown
