// Prints alpha at Cz and the reward. With `zserver demo` running: node example.js [ADDRESS] [TOKEN]
import { Feed } from "./zserver.js";

const [address, token] = process.argv.slice(2);
const feed = new Feed(address, { token });
feed.subscribe({ select: ["abs_power/alpha/Cz"], rate: 4, encoding: "binary" });

feed.on("frame", ({ z, reward }) => {
  console.log(`${feed.ids[0]} Z ${z[0].toFixed(2)}, reward ${reward.on ? "on" : "off"} (${reward.reason})`);
});
feed.on("stale", () => console.log("No signal: reward off"));
feed.on("close", () => console.log("Waiting for the server"));
feed.on("error", ({ message }) => console.log(message));
