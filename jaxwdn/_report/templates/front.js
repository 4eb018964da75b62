// Choosing a design on the front, and drawing its map.

const { decided, works, stops, designs } = data, paths = decided.map((link) => path(data.routes[link]));
const MARK_REACH = 14;
const plot = byId("plot"), looks = [...document.querySelectorAll(".look")];
let current;

function nodeLines(node) {
  return [`${node < data.junctions ? "Junction" : "Source"} ${data.nodes[node]}`];
}

function linkLines(link) {
  const pipe = decided.indexOf(link);
  return pipe < 0 ? data.links[link] : [...data.links[link], works[designs[current].looks.charCodeAt(pipe) - 65]];
}

function showView() {} // a front's map has only the one

function choose(index) {
  current = Math.min(Math.max(index, 0), designs.length - 1);
  const design = designs[current], drawn = looks.map(() => "");
  paths.forEach((path, pipe) => (drawn[design.looks.charCodeAt(pipe) - 65] += path));
  looks.forEach((look, n) => [...look.children].forEach((each) => each.setAttribute("d", drawn[n])));
  byId("chosen").setAttribute("cx", `${design.at[0]}%`);
  byId("chosen").setAttribute("cy", `${design.at[1]}%`);
  byId("number").textContent = design.number;
  const told = `Design ${design.number}: cost ${design.cost}, which is ${design.more}% above the least. Resilience ${design.resilience}.`;
  byId("told").textContent = told;
  plot.setAttribute("aria-valuenow", design.number);
  plot.setAttribute("aria-valuetext", told);
  describe(null);
}

// Designs crowd the curve, so a click near a marked one `snaps` to it.
function chooseAt(event, snaps) {
  const toScreen = byId("area").getScreenCTM();
  const distances = designs.map(({ at }) => {
    const { x, y } = new DOMPoint(...at).matrixTransform(toScreen);
    return Math.hypot(x - event.clientX, y - event.clientY);
  });
  const [marked] = Object.values(stops).sort((a, b) => distances[a] - distances[b]);
  choose(snaps && distances[marked] < MARK_REACH ? marked : distances.indexOf(Math.min(...distances)));
}

// A finger may be scrolling the page, so it chooses only once the browser has not taken it for that.
let touched = null;
plot.addEventListener("pointerdown", (event) => (event.pointerType === "mouse" ? chooseAt(event, true) : (touched = event)));
plot.addEventListener("pointermove", (event) => event.pointerType === "mouse" && event.buttons && chooseAt(event, false));
plot.addEventListener("pointerup", (event) => {
  if (touched && Math.hypot(event.clientX - touched.clientX, event.clientY - touched.clientY) < MARK_REACH) chooseAt(event, true);
  touched = null;
});
plot.addEventListener("pointercancel", () => (touched = null));
for (const button of document.querySelectorAll(".stop")) {
  button.addEventListener("click", () => choose(stops[button.textContent]));
}
plot.addEventListener("keydown", (event) => {
  const leap = Math.ceil(designs.length / 20);
  const move = { ArrowRight: 1, ArrowUp: 1, ArrowLeft: -1, ArrowDown: -1, PageUp: leap, PageDown: -leap, Home: -Infinity, End: Infinity }[event.key];
  if (!move) return;
  event.preventDefault();
  choose(current + move);
});
choose(stops.Knee);
