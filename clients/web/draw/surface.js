import { h } from "../lib/dom.js";

/** A canvas that follows its box on the page. Drawing is in CSS pixels, sharp on any screen. */
export class Surface {
  width = 0;
  height = 0;
  ratio = 1;

  constructor(label, redraw) {
    this.canvas = h("canvas", { role: "img", "aria-label": label });
    this.context = this.canvas.getContext("2d");
    new ResizeObserver(([{ contentRect }]) => {
      this.ratio = Math.min(devicePixelRatio, 2);
      this.canvas.width = Math.round(contentRect.width * this.ratio);
      this.canvas.height = Math.round(contentRect.height * this.ratio);
      this.width = this.canvas.width / this.ratio;
      this.height = this.canvas.height / this.ratio;
      this.context.scale(this.ratio, this.ratio);
      this.context.font = `12px ${getComputedStyle(document.body).fontFamily}`;
      if (this.width && this.height) redraw();
    }).observe(this.canvas);
  }

  clear() {
    this.context.clearRect(0, 0, this.width, this.height);
    return this.context;
  }
}
