const {names, edges, agents} = JSON.parse(document.getElementById("data").textContent);
const slider = document.getElementById("step"), button = document.getElementById("play");
const WIDTH = names.length > 16 ? 760 : innerWidth < 500 ? 460 : 600, HEIGHT = names.length > 16 ? 440 : 330, LABELLED = names.length <= 32;
const RINGS = {attacker: 18, defender: 22, user: 26};
const totals = agents.flatMap(agent => agent.steps.map(step => step.total));
const [least, most] = [Math.min(...totals), Math.max(...totals)];

// Children that are strings stay text.
function make(tag, attributes, ...children) {
  const drawn = ["svg", "line", "circle", "rect", "text", "polyline"].includes(tag);
  const element = drawn ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

function network({nodes, events}) {
  const places = nodes.map(([x, y]) => [50 + x * (WIDTH - 100), 28 + y * (HEIGHT - 76)]);
  const parts = edges.map(([a, b]) => make("line", {x1: places[a][0], y1: places[a][1], x2: places[b][0], y2: places[b][1]}));
  nodes.forEach(([, , access, note, alert, decoys], number) => {
    const [x, y] = places[number], kind = ["clean", "shell", "compromised"][access];
    parts.push(make("circle", {cx: x, cy: y, r: LABELLED ? 12 : 4, class: `host ${kind}${alert && LABELLED ? " alert" : ""}`}));
    for (let n = 0; n < decoys; n++) parts.push(make("rect", {x: x + 17, y: y - 13 + 7 * n, width: 5, height: 5, class: "decoy"}));
    for (const [actor, node] of events) {
      if (node === number) parts.push(make("circle", {cx: x, cy: y, r: RINGS[actor], class: `ring ${actor}`}));
    }
    if (LABELLED) parts.push(make("text", {x, y: y + 27}, names[number]), make("text", {x, y: y + 39, class: "seen"}, note));
  });
  // On a phone a large one scrolls sideways, since names would get too small to read.
  const style = `min-width:${LABELLED ? 0.7 * WIDTH : 0}px`;
  return make("div", {class: "pan"},
    make("svg", {viewBox: `0 0 ${WIDTH} ${HEIGHT}`, class: "network", style, role: "img", "aria-label": "The network"}, ...parts));
}

// All agents share the axes, so that their lines compare.
function costLine(steps, number) {
  const [left, right, top, bottom] = [56, WIDTH - 12, 10, 62], last = steps.length - 1;
  const x = at => left + (right - left) * at / (last || 1), y = total => bottom - (bottom - top) * (total - least) / (most - least || 1);
  const text = (x, y, anchor, words) => make("text", {x, y, "text-anchor": anchor}, words);
  const points = steps.slice(0, number + 1).map(({total}, at) => `${x(at)},${y(total)}`);
  return make("svg", {viewBox: `0 0 ${WIDTH} 84`, class: "cost", role: "img", "aria-label": "The cost so far at each step"},
    make("polyline", {class: "axes", points: `${left},${top} ${left},${bottom} ${right},${bottom}`}),
    ...[...new Set([least, most])].map(total => text(left - 6, y(total) + 4, "end", `${+total.toPrecision(3)}`)),
    text(left - 6, (top + bottom) / 2 + 4, "end", "cost"),
    text(left, 78, "middle", "0"), text((left + right) / 2, 78, "middle", "step"), text(right, 78, "end", `${last}`),
    make("polyline", {points: points.join(" ")}),
    make("circle", {cx: x(number), cy: y(steps[number].total), r: 3}));
}

function card({label, steps}, number) {
  const step = steps[number];
  const events = step.events.map(([actor, , text]) => make("li", {}, make("b", {class: actor}, actor), " " + text));
  const beliefs = step.beliefs.map(([kind, lines]) => make("div", {}, make("h4", {}, kind),
    ...lines.map(([name, figure, share]) => make("p", {style: `--p:${100 * (share ?? 0)}%`}, make("span", {}, name), figure))));
  return make("section", {class: "card"},
    make("header", {}, make("h3", {}, label), make("span", {class: "total"}, `cost so far ${+step.total.toPrecision(5)}`)),
    costLine(steps, number),
    names.length ? network(step) : "",
    make("ul", {class: "events"}, ...(events.length ? events : [make("li", {}, step.caption)])),
    make("div", {class: "beliefs"}, ...beliefs),
    ...step.chat.map(([title, text]) => make("div", {class: "chat"}, make("h4", {}, title), make("pre", {}, text))));
}

function show() {
  document.querySelector("output").textContent = `step ${slider.value} of ${slider.max}`;
  const panned = [...document.querySelectorAll(".pan")].map(pan => pan.scrollLeft);
  document.getElementById("agents").replaceChildren(...agents.map(agent => card(agent, +slider.value)));
  document.querySelectorAll(".pan").forEach((pan, number) => pan.scrollLeft = panned[number]);
}

let timer = null;
function toggle() {
  if (!timer && slider.value === slider.max) slider.value = 0;
  timer = timer ? clearInterval(timer) : setInterval(() => {
    slider.stepUp();
    show();
    if (slider.value === slider.max) toggle();
  }, 600);
  button.textContent = timer ? "Pause" : "Play";
}

slider.max = agents[0].steps.length - 1;
slider.addEventListener("input", show);
button.addEventListener("click", toggle);
show();
