"use strict";
// Zooming, the choice of loading and values under the pointer. The map is drawn without this.

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("map-data").textContent);
const map = byId("map"), tip = byId("tip"), chooser = byId("loading");
const MOST_ZOOM = 400, NODE_REACH = 10, LINK_REACH = 14;
const [left, upper, width, height] = data.frame;
const view = { x: left + width / 2, y: upper + height / 2, zoom: 1 };

const path = (points) => "M" + points.map((point) => point.join(" ")).join("L");
const dot = (node) => path([data.places[node], data.places[node]]);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const unitsPerPixel = () => 1 / map.getScreenCTM().a;
const onMap = (x, y) => new DOMPoint(x, y).matrixTransform(map.getScreenCTM().inverse());
const chosenView = () => (chooser ? Number(chooser.value) : 0);

function frame() {
  const w = width / view.zoom, h = height / view.zoom;
  view.x = clamp(view.x, left + w / 2, left + width - w / 2);
  view.y = clamp(view.y, upper + h / 2, upper + height - h / 2);
  map.setAttribute("viewBox", [view.x - w / 2, view.y - h / 2, w, h].join(" "));
  map.classList.toggle("zoomed", view.zoom > 1);
  map.style.setProperty("--zoom", Math.sqrt(view.zoom));
  byId("marks").style.setProperty("--pixel", unitsPerPixel());
  describe(null);
}

function zoomBy(factor, fixed = { ...view }) {
  const zoom = clamp(view.zoom * factor, 1, MOST_ZOOM), shrink = view.zoom / zoom;
  view.x = fixed.x + (view.x - fixed.x) * shrink;
  view.y = fixed.y + (view.y - fixed.y) * shrink;
  view.zoom = zoom;
  frame();
}

function showLoading() {
  const dots = Array(6).fill("");
  [...data.bands[chosenView()]].forEach((band, node) => (dots[band] += dot(node)));
  dots.forEach((d, band) => {
    for (const layer of byId(`band-${band}`).children) layer.setAttribute("d", d);
  });
  const breached = data.breached[chosenView()].map((link) => path(data.routes[link]));
  byId("breached").setAttribute("d", breached.join(""));
  for (const key of document.querySelectorAll("[data-views]")) {
    key.hidden = !JSON.parse(key.dataset.views).includes(chosenView());
  }
  describe(null);
}

function distanceToSegment(point, [x1, y1], [x2, y2]) {
  const dx = x2 - x1, dy = y2 - y1;
  const along = clamp(((point.x - x1) * dx + (point.y - y1) * dy) / (dx * dx + dy * dy || 1), 0, 1);
  return Math.hypot(point.x - x1 - along * dx, point.y - y1 - along * dy);
}

// By distance and not by what was hit, since a thin pipe is hard to hit, above all with a finger.
function nearest(point) {
  let found = null, reach = NODE_REACH * unitsPerPixel();
  data.places.forEach(([x, y], node) => {
    const distance = Math.hypot(point.x - x, point.y - y);
    if (distance < reach) [found, reach] = [{ node }, distance];
  });
  if (found) return found;
  reach = LINK_REACH * unitsPerPixel();
  data.routes.forEach((route, link) => {
    for (let end = 1; end < route.length; end++) {
      const distance = distanceToSegment(point, route[end - 1], route[end]);
      if (distance < reach) [found, reach] = [{ link }, distance];
    }
  });
  return found;
}

// The chosen loading or, with none chosen, the one in which `badness` is greatest.
function loadingFor(badness) {
  if (chosenView() > 0) return chosenView() - 1;
  return data.loadings.reduce((worst, _, next) => (badness(next) > badness(worst) ? next : worst), 0);
}

const digits = (value) => (value && Math.abs(value) < 0.01 ? String(value) : value.toFixed(2));
const amount = (value, unit) => (value === null ? "not solved" : `${digits(value)} ${unit}`);
const loadingLines = (loading) => (chooser ? [`Loading: ${data.loadings[loading]}`] : []);

function nodeLines(node) {
  if (node >= data.bands[0].length) return [`Source ${data.nodes[node]}`];
  // An assessment's page brings its lines ready made.
  if (data.told) return [`Junction ${data.nodes[node]}`, ...data.told[chosenView()][node]];
  const loading = loadingFor((each) => -(data.margins[each][node] ?? Infinity));
  const margin = data.margins[loading][node];
  return [
    `Junction ${data.nodes[node]}`,
    `Pressure ${amount(data.pressures[loading][node], data.pressureUnit)}`,
    ...(margin === null ? [] : [`Margin ${amount(margin, data.pressureUnit)}`]),
    ...loadingLines(loading),
  ];
}

function linkLines(link) {
  if (data.told || data.links[link][0].startsWith("Pump")) return data.links[link];
  const loading = loadingFor((each) => data.velocities[each][link]);
  const velocity = `Velocity ${amount(data.velocities[loading][link], data.velocityUnit)}`;
  return [...data.links[link], velocity, ...loadingLines(loading)];
}

// Links that join the same two nodes lie on top of each other, so all of them are listed.
function overlaid(link) {
  const route = data.routes[link], keys = [String(route), String([...route].reverse())];
  const [x, y] = route[0], meets = (point) => point[0] === x && point[1] === y;
  const same = (other) => (meets(other[0]) || meets(other.at(-1))) && keys.includes(String(other));
  return data.routes.flatMap((other, index) => (same(other) ? [index] : []));
}

function describe(target, point) {
  tip.hidden = !target;
  const isNode = target && "node" in target;
  byId("picked").setAttribute("d", !target ? "" : isNode ? dot(target.node) : path(data.routes[target.link]));
  if (!target) return;
  const blocks = isNode ? [nodeLines(target.node)] : overlaid(target.link).map(linkLines);
  tip.replaceChildren(...blocks.map((lines) => {
    const block = document.createElement("div");
    block.append(...lines.map((textContent) => Object.assign(document.createElement("p"), { textContent })));
    return block;
  }));
  const box = map.getBoundingClientRect(), at = point.matrixTransform(map.getScreenCTM());
  const x = at.x - box.left, y = at.y - box.top, above = y - tip.offsetHeight - 16;
  tip.style.left = `${clamp(x - tip.offsetWidth / 2, 0, box.width - tip.offsetWidth)}px`;
  tip.style.top = `${above >= 0 ? above : y + 20}px`;
}

function find(target) {
  const points = "node" in target ? [data.places[target.node]] : data.routes[target.link];
  const [a, b] = [points[(points.length - 1) >> 1], points[points.length >> 1]];
  const middle = new DOMPoint((a[0] + b[0]) / 2, (a[1] + b[1]) / 2);
  if (chooser) chooser.value = target.view;
  Object.assign(view, { x: middle.x, y: middle.y, zoom: Math.max(1, Math.sqrt(data.places.length / 60)) });
  showLoading();
  frame();
  describe(target, middle);
}

const pressed = new Map();

function point(event) {
  const here = onMap(event.clientX, event.clientY);
  describe(nearest(here), here);
}

map.addEventListener("pointerdown", (event) => {
  pressed.set(event.pointerId, event);
  map.setPointerCapture(event.pointerId);
  point(event);
});
map.addEventListener("pointermove", (event) => {
  const before = pressed.get(event.pointerId);
  if (!before) return point(event);
  const other = [...pressed.values()].find((each) => each.pointerId !== event.pointerId);
  pressed.set(event.pointerId, event);
  if (other) {
    const span = (from) => Math.hypot(from.clientX - other.clientX, from.clientY - other.clientY) || 1;
    zoomBy(span(event) / span(before), onMap(other.clientX, other.clientY));
  } else if (view.zoom > 1) {
    view.x -= (event.clientX - before.clientX) * unitsPerPixel();
    view.y -= (event.clientY - before.clientY) * unitsPerPixel();
    frame();
  }
});
for (const ending of ["pointerup", "pointercancel"]) {
  map.addEventListener(ending, (event) => pressed.delete(event.pointerId));
}
map.addEventListener("pointerleave", (event) => event.pointerType === "mouse" && describe(null));
map.addEventListener("wheel", (event) => {
  if (view.zoom === 1 && event.deltaY >= 0) return; // the reader is scrolling down the page
  event.preventDefault();
  const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
  zoomBy(Math.exp(-pixels / 300), onMap(event.clientX, event.clientY));
}, { passive: false });

byId("zoom-in").addEventListener("click", () => zoomBy(1.8));
byId("zoom-out").addEventListener("click", () => zoomBy(1 / 1.8));
byId("zoom-fit").addEventListener("click", () => zoomBy(0));
chooser?.addEventListener("change", showLoading);
for (const link of document.querySelectorAll("[data-target]")) {
  link.addEventListener("click", () => find(JSON.parse(link.dataset.target)));
}
new ResizeObserver(frame).observe(map);
showLoading(); // a browser may restore the last choice when the page is reloaded
