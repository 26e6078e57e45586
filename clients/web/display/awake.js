// Keeps the screen on. Nobody touches a tablet during a round, so it would fall asleep.

/** @type {WakeLockSentinel | null} */
let lock = null;
/** @type {HTMLVideoElement | null} */
let standIn = null;

/** Call at the start, when the page returns to view, and at each press, which is when Safari agrees. */
export async function stayAwake() {
  if (document.hidden || (lock && !lock.released)) return;
  try {
    if ("wakeLock" in navigator) lock = await navigator.wakeLock.request("screen");
    else await (standIn ??= liveVideo()).play();
  } catch {
    // The next press asks again.
  }
}

/** Without HTTPS there is no wake lock. Most browsers also stay awake while a live video plays. */
function liveVideo() {
  const canvas = Object.assign(document.createElement("canvas"), { width: 2, height: 2 });
  const video = Object.assign(document.createElement("video"), {
    id: "awake",
    muted: true,
    playsInline: true,
  });
  const paint = () => canvas.getContext("2d")?.fillRect(0, 0, 2, 2);
  paint();
  setInterval(paint, 1000);
  video.srcObject = canvas.captureStream();
  document.body.append(video);
  return video;
}
