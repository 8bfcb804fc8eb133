// Unpacks what thinning.py packs.
const explored = JSON.parse(document.getElementById("explored").textContent);
const packed = explored.histories;

function unpack(name, Type) {
  const text = atob(packed[name]);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return new Type(bytes.buffer);
}

const values = unpack("values", packed.value_bytes === 2 ? Uint16Array : Uint8Array);
const [spreads, spectra] = ["spreads", "spectra"].map((name) => unpack(name, Uint8Array));
const scales = unpack("scales", Float32Array);
const MISSING = 256 ** packed.value_bytes - 1;
const scalesOf = (index) => scales.subarray(5 * index, 5 * index + 5);

// The seconds of ascending samples, which need not be whole.
function secondsOf(samples) {
  const knots = packed.time;
  let k = 0;
  return samples.map((sample) => {
    while (k < knots.samples.length - 2 && knots.samples[k + 1] <= sample) k++;
    const share = (sample - knots.samples[k]) / (knots.samples[k + 1] - knots.samples[k]);
    return knots.seconds[k] + share * (knots.seconds[k + 1] - knots.seconds[k]);
  });
}

// Times, values and standard deviations; and `exact`, the times between which every sample is there.
// `size` is that of the unit in which they are wanted, in SI.
function historyOf(index, size) {
  const [low, high, widest] = scalesOf(index).map((value) => value / size);
  const first = scalesOf(index)[4];
  const { samples, width, detailed } = packed;
  const coarse = Math.ceil(samples / width) - detailed;
  const fine = (detailed * width) / 2;
  const [at, mean, std] = [[], [], []];

  function add(bin, start, length) {
    const stored = index * (coarse + fine) + bin;
    const room = length === 2 ? 2 : Math.min(length, samples - start);
    for (const half of [0, 1]) {
      const sample = start + ((0.5 + half) * room) / 2 - 0.5;
      const code = values[2 * stored + half];
      if (length === 2 && sample >= samples) return;
      at.push(Math.min(sample, samples - 1));
      mean.push(code === MISSING ? null : low + ((high - low) * code) / (MISSING - 1));
      std.push(widest * (spreads[stored] / 255) ** 2);
    }
  }

  for (let bin = 0; bin < first; bin++) add(bin, bin * width, width);
  for (let bin = 0; bin < fine; bin++) add(coarse + bin, first * width + 2 * bin, 2);
  for (let bin = first; bin < coarse; bin++) add(bin, (bin + detailed) * width, width);
  const exact = detailed ? secondsOf([first * width, Math.min((first + detailed) * width, samples) - 1]) : null;
  return { time: secondsOf(at), mean, std, exact, hasBand: widest > 0, peak: Math.max(-low, high) };
}

function spectrumOf(index, size) {
  const lines = packed.frequency.length;
  const codes = spectra.subarray(index * lines, (index + 1) * lines);
  return Array.from(codes, (code) => (scalesOf(index)[3] / size ** 2) * 10 ** ((-packed.decibels * code) / 2540));
}
