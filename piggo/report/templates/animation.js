// The deforming structure, from `data`.
const [canvas, slider, button, clock] = ["view", "frame", "play", "clock"].map((id) => document.getElementById(id));
const extent = [0, 1].map((axis) => data.rest.reduce((most, point) => Math.max(most, point[axis]), 0));
const scale = Math.min(1720 / (extent[0] + 220), 860 / (extent[1] + 220));
canvas.width = 1720;
canvas.height = scale * (extent[1] + 220);
slider.max = data.frames.length - 1;
const [sensors, supports] = [new Set(data.sensors), new Set(data.fixed)];
const pen = canvas.getContext("2d");
const radius = Math.max(2, Math.min(9, 70 / Math.sqrt(data.rest.length)));

function places(shift) {
  return data.rest.map(([x, y], i) => [
    860 + scale * (x + (shift ? shift[2 * i] : 0) - extent[0] / 2),
    canvas.height - scale * (110 + y + (shift ? shift[2 * i + 1] : 0)),
  ]);
}

function members(points, colour) {
  pen.beginPath();
  for (const [tail, head] of data.edges.concat(data.lines)) {
    pen.moveTo(...points[tail]);
    pen.lineTo(...points[head]);
  }
  pen.strokeStyle = colour;
  pen.lineWidth = radius / 3;
  pen.stroke();
}

function draw() {
  const points = places(data.frames[slider.value]);
  pen.clearRect(0, 0, canvas.width, canvas.height);
  members(places(), "#e2e2e2");
  members(points, "#444");
  points.forEach(([x, y], i) => {
    pen.beginPath();
    pen.fillStyle = sensors.has(i) ? "#0072B2" : "#222";
    if (sensors.has(i)) pen.rect(x - radius, y - radius, 2 * radius, 2 * radius);
    else if (supports.has(i)) [[0, -1], [-1.3, 1.4], [1.3, 1.4]].forEach(([a, b]) => pen.lineTo(x + a * radius, y + b * radius));
    else pen.arc(x, y, 0.6 * radius, 0, 2 * Math.PI);
    pen.fill();
  });
  clock.textContent = data.time[slider.value].toFixed(3) + " s";
}

let playing;
function setPlaying(value) {
  playing = value;
  button.textContent = playing ? "Pause" : "Play";
}
button.onclick = () => setPlaying(!playing);
slider.oninput = () => { setPlaying(false); draw(); };
let inView = false;
new IntersectionObserver(([entry]) => { inView = entry.isIntersecting; }).observe(canvas);
setInterval(() => {
  if (playing && inView) {
    slider.value = (Number(slider.value) + 1) % data.frames.length;
    draw();
  }
}, 20);
setPlaying(!matchMedia("(prefers-reduced-motion: reduce)").matches);
draw();
