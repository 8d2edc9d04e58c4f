// A record as packing.py packs it. Tiles are unpacked on demand, and the latest are kept.

const MOST_KEPT_VALUES = 16e6;
const MISSING = -32768;

async function inflate(text) {
  const binary = atob(text);
  const bytes = new Uint8Array(binary.length);
  for (let at = 0; at < bytes.length; at++) bytes[at] = binary.charCodeAt(at);
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"))).arrayBuffer();
}

export class Samples {
  #tiles = new Map(); // by number, the least recently used first

  /** `tileText(n)` gives a tile as it was packed. */
  static async open(setup, tileText) {
    const [outline, changes] = await Promise.all([setup.outline, setup.changes].map(inflate));
    return new Samples(setup, tileText, new Float32Array(outline), new Uint32Array(changes));
  }

  constructor(setup, tileText, outline, changes) {
    Object.assign(this, { setup, tileText, length: setup.n_samples });
    const perChannel = outline.length / setup.analog.length;
    this.outlines = setup.analog.map((_, channel) => outline.subarray(channel * perChannel, (channel + 1) * perChannel));
    let used = 0;
    this.changes = setup.status.map(({ n_changes }) => changes.subarray(used, used += n_changes));
  }

  async #unpack(number) {
    const { analog, tile_samples, lag } = this.setup;
    const buffer = await inflate(this.tileText(number));
    const length = Math.min(tile_samples, this.length - number * tile_samples), total = length * analog.length;
    const scales = new Float32Array(buffer, 0, analog.length), bytes = new Uint8Array(buffer, 4 * analog.length);
    const counts = new Int16Array(length);
    return analog.map((_, channel) => {
      const values = new Float32Array(length), first = channel * length, scale = scales[channel];
      for (let at = 0; at < length; at++) {
        const folded = bytes[first + at] | bytes[total + first + at] << 8;
        counts[at] = (folded >> 1 ^ -(folded & 1)) + (at < lag ? 0 : counts[at - lag]);
        values[at] = counts[at] === MISSING ? NaN : counts[at] * scale;
      }
      return values;
    });
  }

  #tile(number) {
    const tile = this.#tiles.get(number) ?? this.#unpack(number);
    this.#tiles.delete(number);
    this.#tiles.set(number, tile);
    if (this.#tiles.size > Math.max(12, MOST_KEPT_VALUES / this.setup.tile_samples / this.setup.analog.length)) {
      this.#tiles.delete(this.#tiles.keys().next().value);
    }
    return tile;
  }

  /** A function that gives any channel's samples from `first` up to `end`. */
  async between(first, end) {
    const size = this.setup.tile_samples, firstTile = Math.floor(first / size);
    const tiles = await Promise.all(Array.from({ length: Math.ceil(end / size) - firstTile },
      (_, index) => this.#tile(firstTile + index)));
    return (channel) => {
      const values = new Float32Array(end - first);
      tiles.forEach((tile, index) => {
        const offset = (firstTile + index) * size - first;
        values.set(tile[channel].subarray(Math.max(0, -offset), end - first - offset), Math.max(0, offset));
      });
      return values;
    };
  }

  /** How often a status has changed up to a sample, that one included. It is on when the number is odd. */
  changesBy(channel, sample) {
    const changes = this.changes[channel];
    let low = 0, high = changes.length;
    while (low < high) {
      const middle = (low + high) >> 1;
      if (changes[middle] <= sample) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
