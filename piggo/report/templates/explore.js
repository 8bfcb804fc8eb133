// The plots, and what picks a place. Names are set as text, or escaped for Plotly, which reads tags.
const [BLUE, BAND, RED, INK, GREY] = ["#0072B2", "rgba(0,114,178,0.25)", "#D55E00", "#222", "#9a9a9a"];
const byId = (id) => document.getElementById(id);
const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const rounded = (value) => Number(value.toPrecision(3));
const options = { responsive: true, displaylogo: false, modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]] };
const axis = (title, more) => ({ title: { text: title, standoff: 6 }, automargin: true, exponentformat: "e", zeroline: false, ...more });

function plot(id, traces, layout) {
  const look = { margin: { l: 60, r: 10, t: 26, b: 40 }, font: { family: "system-ui, sans-serif", size: 12 }, showlegend: false };
  return Plotly.react(byId(id), traces, { ...look, ...layout }, options);
}

function offer(select, names, chosen) {
  select.replaceChildren();
  names.forEach((name) => select.add(new Option(name)));
  select.selectedIndex = Math.max(0, Math.min(chosen, names.length - 1));
}

function banded(x, mean, std, name, axes = {}) {
  const edge = (sign) => ({ x, y: mean.map((value, i) => value + 2 * sign * std[i]), mode: "lines", line: { width: 0 }, hoverinfo: "skip", ...axes });
  const band = std ? [{ ...edge(-1), showlegend: false }, { ...edge(1), fill: "tonexty", fillcolor: BAND, name: "±2σ" }] : [];
  const hovertemplate = "%{x:.6~g}: %{y:.3~g}" + (std ? " ± %{customdata:.2~g}" : "") + "<extra></extra>";
  return [...band, { x, y: mean, customdata: std?.map((value) => 2 * value), mode: "lines", line: { color: BLUE, width: 1.2 }, name, hovertemplate, ...axes }];
}

const historyTraces = (found, name) => banded(found.time, found.mean, found.hasBand ? found.std : null, name);

function thinningNote(found) {
  if (packed.width === 2) return "";
  const rest = `each ${rounded(packed.width * packed.step)} s keeps its least and greatest value; the estimate's file has every sample.`;
  return found.exact ? ` The shaded stretch is exact. Elsewhere ${rest}` : ` Here ${rest}`;
}

const shading = (found) =>
  found.exact ? [{ type: "rect", yref: "paper", x0: found.exact[0], x1: found.exact[1], y0: 0, y1: 1, fillcolor: "#f3efe4", line: { width: 0 }, layer: "below" }] : [];

// The structure. A member can be clicked all along its length.
const { points, free, measured } = explored.map;
const kindCalled = (name) => explored.kinds.findIndex((kind) => kind.name === name);
const coordinates = (list) => ({ x: list.map((point) => point?.[0] ?? null), y: list.map((point) => point?.[1] ?? null) });
const between = ([tail, head], share) => points[tail].map((start, i) => start + share * (points[head][i] - start));
const size = Math.max(3, Math.min(11, 70 / Math.sqrt(points.length)));

function clickable(kind, places, spots, marker) {
  const text = places.map((place) => plain(explored.kinds[kind].names[place]));
  return { ...coordinates(spots), mode: "markers", marker, text, hovertemplate: "%{text}<extra></extra>", customdata: places.map((place) => [kind, place]) };
}

function drawMap() {
  const count = data.edges.length > 600 ? 1 : 7;
  const shares = Array.from({ length: count }, (_, i) => (i + 2) / (count + 3));
  const members = kindCalled("Member") < 0 ? [] : [
    clickable(kindCalled("Member"), data.edges.flatMap((_, i) => shares.map(() => i)), data.edges.flatMap((edge) => shares.map((share) => between(edge, share))), { size, opacity: 0 }),
  ];
  const spots = explored.map.virtual;
  const virtual = kindCalled("Virtual channel") < 0 ? [] : [
    clickable(kindCalled("Virtual channel"), spots.map((_, i) => i), spots, { size: 10, symbol: "x", color: "#009E73" }),
  ];
  const nodes = { size, color: measured.map((has) => (has ? BLUE : "#fff")), symbol: measured.map((has) => (has ? "square" : "circle")), line: { color: INK, width: size / 10 } };
  const hidden = (i) => ({ visible: false, range: [-0.05, 0.05 + points.reduce((most, point) => Math.max(most, point[i]), 0)] });
  return plot("map", [
    { ...coordinates(data.edges.concat(data.lines).flatMap(([tail, head]) => [points[tail], points[head], null])), mode: "lines", line: { color: GREY, width: size / 6 }, hoverinfo: "skip" },
    { x: [], y: [], mode: "lines+markers", line: { color: RED, width: 4 }, marker: { color: RED, size: size + 8 }, hoverinfo: "skip" },
    { ...coordinates(data.fixed.map((node) => points[node])), mode: "markers", marker: { size: size + 2, symbol: "triangle-up", color: INK }, hoverinfo: "skip" },
    ...members,
    clickable(kindCalled("Node"), free.map((_, i) => i), free.map((node) => points[node]), nodes),
    ...virtual,
  ], { height: 480, margin: { l: 4, r: 4, t: 26, b: 4 }, hovermode: "closest", xaxis: hidden(0), yaxis: { ...hidden(1), scaleanchor: "x" } });
}

const edgeOf = (kind, place) => ({ Member: place, Storey: explored.map.storeys[place] })[kind.name];

function mark(kind, place) {
  const nodes = kind.name === "Node" ? [free[place]] : (data.edges[edgeOf(kind, place)] ?? []);
  const { x, y } = coordinates(kind.name === "Virtual channel" ? [explored.map.virtual[place]] : nodes.map((node) => points[node]));
  return Plotly.restyle(byId("map"), { x: [x], y: [y], mode: x.length === 1 ? "markers" : "lines" }, [1]);
}

// A section, a group or a spring, by its name. Markers show the members that have no length.
function findPart() {
  const members = explored.map.parts[byId("part").selectedIndex - 1]?.members ?? [];
  const { x, y } = coordinates(members.flatMap(([tail, head]) => [points[tail], points[head], null]));
  return Plotly.restyle(byId("map"), { x: [x], y: [y], mode: "lines+markers" }, [1]);
}

// The place that is looked at. The zoom in time stays as it is from one place to the next.
const [kinds, places, quantities] = ["kind", "place", "quantity"].map(byId);
let listed = -1;

async function show(kindIndex, place, quantityIndex) {
  const kind = explored.kinds[kindIndex];
  if (listed !== kindIndex) {
    offer(places, kind.names, 0);
    offer(quantities, kind.quantities.map((quantity) => quantity.label), 0);
    listed = kinds.selectedIndex = kindIndex;
  }
  places.selectedIndex = place;
  quantities.selectedIndex = quantityIndex ?? quantities.selectedIndex;
  const { label, first, units } = kind.quantities[quantities.selectedIndex];
  const [unit, unitSize] = units[place] ?? units[0];
  const found = historyOf(first + place, unitSize);
  const zoom = byId("history").layout?.xaxis;
  byId("history-note").textContent =
    `${kind.names[place]}: its peak is ${rounded(found.peak)} ${unit}. ${found.hasBand ? "The band is a 95 % interval." : "This method gives no interval."} ` +
    `Drag to zoom; double-click to see all.${thinningNote(found)}`;
  await plot("history", historyTraces(found, "estimate"), {
    height: 290, shapes: shading(found),
    xaxis: axis("Time (s)", zoom && !zoom.autorange ? { range: [...zoom.range] } : {}),
    yaxis: axis(`${label} (${unit})`, { fixedrange: true }),
  });
  await plot("spectrum", [{ x: packed.frequency, y: spectrumOf(first + place, unitSize), mode: "lines", line: { color: BLUE, width: 1.2 }, hovertemplate: "%{x:.3~g} Hz<extra></extra>" }], {
    height: 220, xaxis: axis("Frequency (Hz)", { type: "log", dtick: "D2", tickformat: "~g" }), yaxis: axis(`Spectrum, (${unit})²/Hz`, { type: "log", fixedrange: true }),
  });
  await mark(kind, place);
  await showLoop(edgeOf(kind, place));
}

function showLoop(edge) {
  const loop = explored.loops[edge];
  byId("loop-part").hidden = !loop;
  if (!loop) return null;
  const [x, y] = loop.levels.map((levels, i) => levels.map((level) => level * loop.scales[i]));
  byId("loop-note").textContent = `Its force against its deformation, from ${loop.times.map((time) => Number(time.toFixed(2))).join(" to ")} s.`;
  return plot("loop", [{ x, y, mode: "lines", line: { color: BLUE, width: 1 }, hovertemplate: `%{x:.3~g} ${loop.units[0]}: %{y:.3~g} ${loop.units[1]}<extra></extra>` }], {
    height: 320, xaxis: axis(`Deformation (${loop.units[0]})`, { zeroline: true }), yaxis: axis(`Force (${loop.units[1]})`, { zeroline: true }),
  });
}

async function showPeak(link) {
  const [kind, place, quantity, time] = link.dataset.place.split(" ").map(Number);
  const reach = Math.min(400, packed.samples / 6) * packed.step;
  await show(kind, place, quantity);
  await Plotly.relayout(byId("history"), { "xaxis.range": [time - reach, time + reach] });
}

function showSensor() {
  const { names, units, left_out: leftOut, filtered, expected, measured: first } = explored.sensors;
  const index = byId("sensor").selectedIndex;
  const [predicted, read] = [expected, first].map((start) => historyOf(start + index, units[index][1]));
  const test = leftOut[index] === null ? "" : ` Held out, it was predicted with an RMS error of ${Number((100 * Math.sqrt(leftOut[index])).toPrecision(2))} %.`;
  byId("readings-note").textContent =
    (filtered ? `The filter has seen ${names[index]}, so agreement here is no test.${test} The band leaves out the sensor's noise.` : "The prediction is from the inputs alone.") +
    thinningNote(predicted);
  const readings = { x: read.time, y: read.mean, mode: "lines", line: { color: "#E69F00", width: 2.5 }, name: "measured", hovertemplate: "%{x:.6~g}: %{y:.3~g}<extra></extra>" };
  return plot("readings", [readings, ...historyTraces(predicted, "predicted")], {
    height: 280, showlegend: true, legend: { orientation: "h", y: 1.12 }, shapes: shading(predicted), uirevision: "kept",
    xaxis: axis("Time (s)"), yaxis: axis(plain(`${names[index]} (${units[index][0]})`), { fixedrange: true }),
  });
}

// One physical scale for all the branches, or one that has shrunk away would look large.
function drawLaw({ x, mean, std, trained, length, labels }) {
  const layout = { height: 60 + 200 * mean.length, grid: { rows: mean.length, columns: x.length, pattern: "coupled", xgap: 0.08, ygap: 0.1 }, shapes: [] };
  const number = (index) => (index ? index + 1 : "");
  const reach = (output) => Math.max(...mean[output].flatMap((curve, input) => curve.map((value, i) => Math.abs(value) + 2 * std[output][input][i])));
  const largest = 1.05 * Math.max(...mean.map((_, output) => reach(output) / length ** output)) || 1;
  const traces = mean.flatMap((curves, output) => curves.flatMap((curve, input) => {
    layout["xaxis" + number(input)] = axis(labels.inputs[input], { nticks: 5 });
    layout["yaxis" + number(output)] = axis(labels.outputs[output], { range: [-1, 1].map((sign) => sign * largest * length ** output) });
    for (const end of trained[input] && !output ? [-trained[input], trained[input]].filter((at) => at > Math.min(...x[input])) : []) {
      layout.shapes.push({ type: "line", xref: "x" + number(input), yref: "paper", x0: end, x1: end, y0: 0, y1: 1, line: { color: GREY, dash: "dot", width: 1 } });
    }
    return banded(x[input], curve, std[output][input], labels.curve, { xaxis: "x" + number(input), yaxis: "y" + number(output) });
  }));
  return plot("law", traces, layout);
}

offer(kinds, explored.kinds.map((kind) => kind.name), 0);
kinds.onchange = () => show(kinds.selectedIndex, 0);
places.onchange = quantities.onchange = () => show(kinds.selectedIndex, places.selectedIndex);
document.querySelectorAll("a[data-place]").forEach((link) => { link.onclick = () => { showPeak(link); }; });
await drawMap();
byId("map").on("plotly_click", (event) => show(...event.points[0].customdata));
await show(0, explored.map.liveliest);
if (byId("part")) {
  offer(byId("part"), ["Find a section, group or spring", ...explored.map.parts.map((part) => part.name)], 0);
  byId("part").onchange = findPart;
}
if (byId("sensor")) {
  offer(byId("sensor"), explored.sensors.names, 0);
  byId("sensor").onchange = showSensor;
  await showSensor();
}
if (byId("law")) {
  offer(byId("group"), explored.law.map((law) => law.group), 0);
  byId("group").hidden = explored.law.length < 2;
  byId("group").onchange = () => drawLaw(explored.law[byId("group").selectedIndex]);
  await drawLaw(explored.law[0]);
}
document.body.dataset.ready = "yes";
