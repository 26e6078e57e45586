import { api } from "../lib/api.js";

const PAGE_S = 16;
/** What the traces and the longest average look back over. */
const LEAD_S = 8;
const PAGES_KEPT = 8;

/** The mean of each column over these frames. A score that is withheld in the last frame stays withheld. */
function meanOf(frames, width) {
  return Float32Array.from({ length: width }, (_, column) => {
    if (frames.at(-1)?.[column] == null) return NaN;
    const known = frames.map((frame) => frame[column]).filter((z) => z != null);
    return known.reduce((sum, z) => sum + z) / known.length;
  });
}

/** Fetches a film's pages as the cursor needs them, one at a time so that scrubbing builds no queue. */
export class Reel {
  #pages = new Map();
  #busy = false;

  /** `arrived` is called whenever at() may have more to give. */
  constructor(source, film, patterns, arrived) {
    Object.assign(this, { source, film, patterns, arrived });
  }

  select(patterns) {
    this.patterns = patterns;
    this.#pages = new Map();
  }

  close() {
    this.arrived = () => {};
  }

  /** The scores at this time and the signal up to it; {error} if they cannot be had; null until they come. */
  at(time_s, average_s) {
    const index = Math.floor(time_s / PAGE_S);
    const page = this.#pages.get(index);
    const wanted = page ? index + 1 : index;
    if (!this.#busy && !this.#pages.has(wanted) && wanted * PAGE_S < this.film.seconds) this.#fetch(wanted);
    if (!page || page.error) return page ?? null;
    const frame = Math.min(page.z.length - 1, Math.floor((time_s - page.start_s) * page.frame_rate));
    const frames = page.z.slice(Math.max(0, frame + 1 - (average_s * page.frame_rate || 1)), frame + 1);
    const end = Math.floor((time_s - page.start_s) * page.rate) + 1;
    const [samples_uv, faults, removed_uv] = [page.samples_uv, page.faults, page.removed_uv].map((rows) => rows.slice(Math.max(0, end - LEAD_S * page.rate), end).flat());
    return { ids: page.ids, z: meanOf(frames, page.ids.length), samples_uv, faults, removed_uv };
  }

  async #fetch(index) {
    const pages = this.#pages;
    const start_s = Math.max(0, index * PAGE_S - LEAD_S);
    const body = { ...this.source, start_s, seconds: (index + 1) * PAGE_S - start_s, select: this.patterns };
    this.#busy = true;
    pages.set(index, await api.post("/recordings/film/view", body).catch((error) => ({ error })));
    this.#busy = false;
    const [furthest] = [...pages.keys()].sort((a, b) => Math.abs(b - index) - Math.abs(a - index));
    if (pages.size > PAGES_KEPT) pages.delete(furthest);
    this.arrived();
  }
}
