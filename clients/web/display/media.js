import { fail, h } from "../lib/dom.js";
import { Calm } from "./calm.js";

const DIM_LUMINANCE = 0.04;
const SCREEN_GAMMA = 2.2;
const BLUR_PX = 8;

/** The user's own video or music, dimmed and softened while unrewarded. The file never leaves the browser. */
export class Media {
  constructor() {
    this.video = h("video", { loop: true, playsinline: true });
    this.veil = h("div", { class: "veil" });
    this.prompt = h("p", null, "Choose a video or music file. It stays on this device.");
    // Music has no picture of its own.
    this.calm = new Calm();
    this.element = h("div", { class: "media" }, this.video, this.veil, this.calm.element, this.prompt);
  }

  async open(file) {
    URL.revokeObjectURL(this.video.src);
    this.video.src = URL.createObjectURL(file);
    try {
      await this.video.play();
    } catch (error) {
      if (error.name === "AbortError") return;
      fail(new Error("This browser cannot play that file. Try an MP4, WebM, MP3 or WAV file."));
    }
    this.prompt.hidden = !this.video.paused;
  }

  /** Plays only while it is the mode on show. */
  set active(active) {
    if (!active) this.video.pause();
    else if (this.prompt.hidden) this.video.play().catch(fail);
  }

  draw(feedback) {
    const music = this.prompt.hidden && !this.video.videoWidth;
    this.calm.element.hidden = !music;
    if (music) this.calm.draw(feedback);
    // The limit on change holds for light, which is not in proportion to pixel values.
    const luminance = DIM_LUMINANCE + (1 - DIM_LUMINANCE) * feedback.on;
    this.veil.style.opacity = 1 - luminance ** (1 / SCREEN_GAMMA);
    this.video.style.filter = `blur(${(BLUR_PX * (1 - feedback.on)).toFixed(1)}px)`;
  }
}
