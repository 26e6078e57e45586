// A whole game on one page: the level lifts a kite, and the reward blows stars toward it.
// With `zserver demo` running, open http://127.0.0.1:8765/clients/js/kite.html. A copy that is served
// elsewhere takes #server=http://127.0.0.1:8765, and &token=… where one is needed.
import { Feed } from "./zserver.js";

const given = new URLSearchParams(location.hash.slice(1));
const feed = new Feed(given.get("server") ?? location.origin, { token: given.get("token"), view: "display" });
feed.subscribe({ rate: 64 }); // No scores, only the reward.

const pen = /** @type {CanvasRenderingContext2D} */ (document.querySelector("canvas")?.getContext("2d"));
const STAR_EVERY_S = 2;
let [earned_s, drawnAt] = [0, 0];

/** @param {number} now */
function draw(now) {
  // Read it anew for each picture: it goes neutral by itself when the signal is lost.
  const { on, level, reason } = feed.reward;
  if (on) earned_s += Math.min(now - drawnAt, 100) / 1000;
  drawnAt = now;

  // Only small things answer at once. Large changes of brightness must not flash (WCAG 2.3.1).
  const [x, y] = [250, 400 - 320 * level];
  const toGo = 1 - ((earned_s / STAR_EVERY_S) % 1);
  pen.clearRect(0, 0, 800, 500);
  pen.strokeStyle = "#9db0bf";
  pen.stroke(new Path2D(`M60 500Q200 ${y + 120} ${x} ${y}`));
  pen.fillStyle = on ? "#ffd23f" : "#7d8d99";
  pen.fill(new Path2D(`M${x} ${y - 30}l22 26-22 44-22-44z`));
  pen.font = "28px sans-serif";
  pen.fillText("★", x + 500 * toGo, y + (150 - y) * toGo);
  pen.fillStyle = "#fff";
  pen.fillText(`Stars: ${Math.floor(earned_s / STAR_EVERY_S)}`, 20, 40);
  pen.font = "16px sans-serif";
  pen.fillText(feed.connected ? reason : "no connection", 20, 66);
  requestAnimationFrame(draw);
}
requestAnimationFrame(draw);
