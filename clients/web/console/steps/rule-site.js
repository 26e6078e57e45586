// Moving a preset of rules to a site that the amplifier has.

import { parseScore, protocolName } from "../../lib/names.js";

const placesOf = (protocol) => [...new Set(protocol.select.map((id) => parseScore(id).places.join("-")))];

/** Rules that are all at one site, at this site instead. */
export function movedTo(protocol, site) {
  const [place] = placesOf(protocol);
  if (place === site) return protocol;
  const moved = (id) => id.replace(/[^/]*$/, site);
  const rule = protocol.rule.map((one) => ({ ...one, select: one.select.map(moved) }));
  const description = `${protocolName(protocol.name)}, moved to ${site} because the amplifier lacks ${place}.`;
  return { ...protocol, rule, name: "custom", description };
}

/** Rules that are all at one site, which this amplifier lacks, are moved to its first channel. */
export function fitted(protocol, sites) {
  const [place, ...others] = placesOf(protocol);
  const fits = !protocol.rule || others.length > 0 || !/^\w+$/.test(place) || sites.includes(place);
  return fits ? protocol : movedTo(protocol, sites[0]);
}
