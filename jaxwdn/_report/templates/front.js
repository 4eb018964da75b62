"use strict";
// Choosing a design on the front, and drawing its map.

const byId = (id) => document.getElementById(id);
const { paths, knee, designs } = JSON.parse(byId("front-data").textContent);
const plot = byId("plot"), looks = [...document.querySelectorAll(".look")];
let current = knee;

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
}

function point(event) {
  if (!event.buttons) return;
  const toScreen = byId("area").getScreenCTM();
  const distances = designs.map(({ at }) => {
    const { x, y } = new DOMPoint(...at).matrixTransform(toScreen);
    return Math.hypot(x - event.clientX, y - event.clientY);
  });
  choose(distances.indexOf(Math.min(...distances)));
}

plot.addEventListener("pointerdown", point);
plot.addEventListener("pointermove", point);
plot.addEventListener("keydown", (event) => {
  const leap = Math.ceil(designs.length / 20);
  const move = { ArrowRight: 1, ArrowUp: 1, ArrowLeft: -1, ArrowDown: -1, PageUp: leap, PageDown: -leap, Home: -Infinity, End: Infinity }[event.key];
  if (!move) return;
  event.preventDefault();
  choose(current + move);
});
choose(knee);
