// The last minute of one station's waveform, on a canvas.

const BINS = 600;
const BINS_PER_S = 10;

export class Trace {
  #bins = new Map();

  constructor(canvas) {
    this.canvas = canvas;
  }

  /** Runs overlap, and one that ends within a bin has only part of it. */
  add({ first, low, high }) {
    low.forEach((least, i) => {
      const [oldLow, oldHigh] = this.#bins.get(first + i) ?? [Infinity, -Infinity];
      this.#bins.set(first + i, [Math.min(least, oldLow), Math.max(high[i], oldHigh)]);
    });
  }

  /** Scaled to its own range. A gap in the data stays a gap. */
  draw(now) {
    const start = Math.floor(now * BINS_PER_S) - BINS;
    for (const bin of this.#bins.keys()) if (bin < start) this.#bins.delete(bin);
    const values = [...this.#bins.values()].flat();
    const [low, high] = [Math.min(...values), Math.max(...values)];
    const { canvas } = this;
    const [width, height] = [canvas.clientWidth, canvas.clientHeight].map((px) => Math.round(px * devicePixelRatio));
    const pen = Object.assign(canvas, { width, height }).getContext("2d");
    const y = (value) => (high > low ? (high - value) / (high - low) : 0.5) * (height - 2);
    pen.fillStyle = "#7cc4ff";
    for (const [bin, [least, most]] of this.#bins) {
      pen.fillRect(((bin - start) * width) / BINS, y(most), Math.max(1, width / BINS), Math.max(1, y(least) - y(most)));
    }
  }
}
