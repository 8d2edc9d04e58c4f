// Phasors and harmonics of one cycle, by least squares, so that a cycle need not be a whole number of samples.

const MOST_HARMONICS = 25;
const PLAIN_DFT_FROM = 2048; // samples a cycle: from here one sample too many leaks less than a screen shows

function inverse(matrix) {
  const size = matrix.length;
  const rows = matrix.map((row, index) => [...row, ...row.map((_, column) => Number(column === index))]);
  rows.forEach((pivot, index) => {
    const scale = pivot[index];
    pivot.forEach((value, column) => { pivot[column] = value / scale; });
    for (const row of rows) {
      const share = row[index];
      if (row !== pivot) pivot.forEach((value, column) => { row[column] -= share * value; });
    }
  });
  return rows.map((row) => row.slice(size));
}

function dot(first, second) {
  let sum = 0;
  for (let at = 0; at < first.length; at++) sum += first[at] * second[at];
  return sum;
}

export class Spectrum {
  #basis; // the offset, then a cosine and a sine for each order
  #unmix;

  constructor(period) {
    this.period = period;
    this.length = Math.round(period);
    this.nOrders = Math.min(MOST_HARMONICS, Math.floor((this.length - 1) / 2));
  }

  #prepare() {
    this.#basis = Array.from({ length: 2 * this.nOrders + 1 }, (_, row) => Float32Array.from({ length: this.length },
      (__, at) => Math.cos(2 * Math.PI * Math.ceil(row / 2) * at / this.period + (row && row % 2 === 0 ? Math.PI / 2 : 0))));
    this.#unmix = inverse(this.#basis.map((one) => this.#basis.map((other) => (
      one === other || this.length < PLAIN_DFT_FROM ? dot(one, other) : 0))));
  }

  /** For `length` values, by order: the rms value, and the angle against a cosine at the first. Order 0 is the mean. */
  of(values) {
    if (!this.#basis) this.#prepare();
    const products = this.#basis.map((wave) => dot(wave, values));
    const weights = this.#unmix.map((row) => dot(row, products));
    return Array.from({ length: this.nOrders + 1 }, (_, order) => (order === 0 ? { rms: weights[0], angle: 0 } : {
      rms: Math.hypot(weights[2 * order - 1], weights[2 * order]) / Math.SQRT2,
      angle: Math.atan2(weights[2 * order], weights[2 * order - 1]),
    }));
  }
}
