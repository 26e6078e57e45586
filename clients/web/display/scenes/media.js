import { button, fail, h, show } from "../../lib/dom.js";
import { Calm } from "./calm.js";

/** @import {Moment} from "../types.js" */
/** @import {Sound} from "../sound/sound.js" */

const DIM_LUMINANCE = 0.04;
const SCREEN_GAMMA = 2.2;
const BLUR_PX = 8;

/** The trainee's own file, or a shared tab or window, dimmed and softened while unrewarded. None leaves the browser. */
export class Media {
  #startSound;
  #loaded = false;
  #active = false;
  #video = h("video", { loop: true, playsinline: true });
  #veil = h("div", { class: "veil" });
  // The picture may change only slowly, so a thin line answers at once.
  #meter = h("div", { class: "meter" });
  #prompt = h("div", { class: "prompt" });
  #file = h("input", { type: "file", accept: "video/*,audio/*", hidden: true });
  // Music has no picture of its own.
  #calm = new Calm();

  /** @param {() => Sound} startSound is called during a press, as browsers require */
  constructor(startSound) {
    this.#startSound = startSound;
    this.#file.addEventListener("change", () => this.#openFile().catch(fail));
    const parts = [this.#video, this.#veil, this.#calm.element, this.#meter, this.#prompt, this.#file];
    this.element = h("div", { class: "media" }, parts);
    this.#ask();
  }

  /** New buttons that choose what plays. Tablets cannot share, nor can a page without HTTPS on another computer. */
  sourceButtons() {
    const browse = button("Choose a file", () => {
      this.#startSound().adopt(this.#video);
      this.#file.click();
    });
    const canShare = "getDisplayMedia" in (navigator.mediaDevices ?? {});
    return canShare ? [browse, button("Share a tab or window", () => this.#share())] : [browse];
  }

  /** It plays only while it is the mode on show. */
  set active(/** @type {boolean} */ active) {
    this.#active = active;
    if (!active) this.#video.pause();
    else if (this.#loaded) this.#play().catch(fail);
  }

  /** @param {Moment} moment */
  draw(moment) {
    const { glow, on, level, still } = moment;
    const music = this.#loaded && !this.#video.videoWidth;
    this.#calm.element.hidden = !music;
    if (music) this.#calm.draw(moment);
    // The limit on change holds for light, which is not in proportion to pixel values.
    const luminance = DIM_LUMINANCE + (1 - DIM_LUMINANCE) * glow;
    this.#veil.style.opacity = String(1 - luminance ** (1 / SCREEN_GAMMA));
    this.#video.style.filter = glow < 1 ? `blur(${(BLUR_PX * (1 - glow)).toFixed(1)}px)` : "";
    this.#meter.style.scale = `${still ? 1 : level.toFixed(3)} 1`;
    this.#meter.classList.toggle("on", on > 0.5);
  }

  #ask() {
    const buttons = this.sourceButtons();
    const protectedVideo =
      "Copy-protected video, as on Netflix, Disney+ or Prime Video, shows black when shared. " +
      "For its sound to follow you too, share a tab in Chrome or Edge.";
    show(
      this.#prompt,
      h("p", null, "Choose a video or music. It stays on this device."),
      h("div", { class: "row" }, buttons),
      buttons.length > 1 && h("small", null, protectedVideo),
    ).hidden = false;
  }

  async #openFile() {
    const file = this.#file.files?.[0];
    if (!file) return;
    this.#unload();
    this.#video.src = URL.createObjectURL(file);
    // So that choosing the same file again is a change too.
    this.#file.value = "";
    await this.#play();
  }

  async #share() {
    const sound = this.#startSound();
    const controller = globalThis.CaptureController && new globalThis.CaptureController();
    // Or the browser would bring the shared tab to the front, in place of the display.
    controller?.setFocusBehavior?.("no-focus-change");
    // The shared tab falls silent, and is heard only through this page.
    const options = {
      audio: { suppressLocalAudioPlayback: true },
      selfBrowserSurface: "exclude",
      controller,
    };
    let stream;
    try {
      stream = await navigator.mediaDevices.getDisplayMedia(
        /** @type {DisplayMediaStreamOptions} */ (options),
      );
    } catch {
      throw new Error("Nothing was shared. If no choice appeared, let this browser record the screen.");
    }
    this.#unload();
    [this.#video.srcObject, this.#video.muted] = [stream, true];
    sound.adoptStream(stream);
    stream.getVideoTracks()[0].addEventListener("ended", () => this.#unload());
    await this.#play();
  }

  #unload() {
    const video = this.#video;
    if (video.srcObject instanceof MediaStream) for (const track of video.srcObject.getTracks()) track.stop();
    URL.revokeObjectURL(video.src);
    video.removeAttribute("src");
    [video.srcObject, video.muted, this.#loaded] = [null, false, false];
    this.#ask();
  }

  async #play() {
    this.#loaded = true;
    try {
      if (this.#active) await this.#video.play();
      this.#prompt.hidden = true;
    } catch (error) {
      const { name } = /** @type {Error} */ (error);
      if (name === "AbortError") return;
      if (name !== "NotAllowedError") {
        this.#unload();
        throw new Error("This browser cannot play that file. Try an MP4, WebM, MP3 or WAV file.", {
          cause: error,
        });
      }
      // Safari starts a video only from a press, and choosing the file does not count as one.
      show(
        this.#prompt,
        button("Play", () => (this.#startSound(), this.#play()), "primary"),
      ).hidden = false;
    }
  }
}
