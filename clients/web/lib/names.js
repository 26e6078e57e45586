// The words that people see for the parts of a score id.

export const MEASURES = {
  abs_power: "Absolute power",
  rel_power: "Relative power",
  ratio: "Power ratio",
  asymmetry: "Asymmetry",
  coherence: "Coherence",
  phase: "Phase",
};
export const SITE_MEASURES = ["abs_power", "rel_power", "ratio"];
export const PAIR_MEASURES = ["asymmetry", "coherence", "phase"];

// prettier-ignore
export const BAND_HZ = {
  delta: "1–4", theta: "4–8", alpha: "8–12", beta: "12–25", high_beta: "25–30",
  alpha1: "8–10", alpha2: "10–12", beta1: "12–15", beta2: "15–18", beta3: "18–25",
};
export const BANDS = Object.keys(BAND_HZ);
export const RATIOS = BANDS.slice(0, 5).flatMap((slow, i) =>
  BANDS.slice(i + 1, 5).map((fast) => `${slow}:${fast}`),
);

export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

export const bandName = (band) =>
  band === "smr"
    ? "SMR"
    : capital(
        band
          .replaceAll("_", " ")
          .replace(":", " / ")
          .replace(/(\d+)$/, " $1"),
      );

export const hertz = ({ low_hz, high_hz }) => `${low_hz}–${high_hz} Hz`;

export function parseScore(id) {
  const [measure, band = "", place = ""] = id.split("/");
  return { measure, band, places: place.split("-") };
}

const SHORT = { abs_power: "power", rel_power: "rel. power" };
const measureName = (measure) => SHORT[measure] ?? measure.replaceAll("_", " ");

/** "P4 theta power" for abs_power/theta/P4. */
export function scoreName(id) {
  const { measure, band, places } = parseScore(id);
  return `${places.join("–")} ${bandName(band).toLowerCase()} ${measureName(measure)}`;
}

const listed = (words) => new Intl.ListFormat("en-GB").format(new Set(words));

/** "Lowering theta power at C4 and P4" for a guided protocol's targets. */
export function goalName(targets) {
  const groups = new Map();
  for (const { id, direction } of targets) {
    const { measure, band, places } = parseScore(id);
    const what = `${direction === "down" ? "lowering" : "raising"} ${bandName(band).toLowerCase()} ${measureName(measure)}`;
    groups.set(what, [...(groups.get(what) ?? []), places.join("–")]);
  }
  return capital([...groups].map(([what, places]) => `${what} at ${listed(places)}`).join("; "));
}

export const ruleUnit = ({ select }) => (/^\s*amplitude/i.test(select[0]) ? "µV" : "Z");

export const inMicrovolts = ({ rule }) => Boolean(rule?.every((one) => ruleUnit(one) === "µV"));

/** "SMR up at Cz" for a rule on one amplitude. A rule on several scores keeps its patterns. */
export function ruleName({ select, direction }) {
  const way = direction === "toward" ? "toward the norm" : direction;
  if (select.length > 1 || /[*?[]/.test(select[0])) return `${select.join(", ")} ${way}`;
  const { measure, band, places } = parseScore(select[0]);
  const what = measure === "amplitude" ? bandName(band) : `${bandName(band)} ${measureName(measure)}`;
  return `${what} ${way} at ${places.join("–")}`;
}

export const amount = (value, unit) =>
  value == null ? "–" : unit === "Z" ? `Z ${signed(value)}` : `${value.toFixed(1)} ${unit}`;

/** A rule with what it asks for, such as "Theta down at Cz, threshold 17.0 µV". */
export const ruleDemand = (rule) =>
  `${ruleName(rule)}, ${rule.threshold == null ? `aim ${rule.reward_rate} %` : `threshold ${amount(rule.threshold, ruleUnit(rule))}`}`;

export const count = (n, one, many = `${one}s`) => `${n.toLocaleString("en")} ${n === 1 ? one : many}`;

/** @param {number} bytes */
export const size = (bytes) =>
  bytes < 1e9 ? `${Math.ceil(bytes / 1e6)} MB` : `${(bytes / 1e9).toFixed(1)} GB`;

export const percent = (share) => (share == null ? "–" : `${Math.round(100 * share)} %`);

export const signed = (z) => `${z <= -0.05 ? "−" : "+"}${Math.abs(z).toFixed(1)}`;

/** Where a session stands, such as "Round 1 of 4". */
export const phaseName = ({ phase, round, rounds }) =>
  phase === "round" ? `Round ${round} of ${rounds}` : capital(phase);

export const protocolName = (name) => capital(name.replaceAll("-", " ").replace(/^smr\b/, "SMR"));

export const normsName = ({ coverage, age, eyes, montage }) =>
  coverage.status === "none"
    ? "none"
    : [coverage.status, age != null && `age ${age}`, eyes && `eyes ${eyes}`, montage]
        .filter(Boolean)
        .join(", ");

const NOT_MEASURED = { modelled: "modelled from published age curves", unadjusted: "not adjusted for age" };

/** Which of these scores have norms that were not measured at this age, in a sentence. Null if none. */
export function basisWords(ids, { norms, source_norms }) {
  const parts = Object.entries(NOT_MEASURED).flatMap(([basis, words]) => {
    const patterns = [norms, source_norms].flatMap((one) => one?.coverage.scores?.[basis] ?? []);
    const own = ids.filter((id) => patterns.some((pattern) => id.startsWith(pattern.slice(0, -1))));
    if (!own.length) return [];
    if (own.length === ids.length) return [`They are all ${words}.`];
    const which = own.length > 3 ? count(own.length, "score") : listed(own.map(scoreName));
    return [`For ${which} they are ${words}.`];
  });
  return parts.length ? ["These norms were not measured at this age.", ...parts].join(" ") : null;
}

export const ageOf = (born) => new Date().getFullYear() - born;

/** A warning if the age does not fit the year of birth on that date, and else null. */
export function ageDoubt(born, age, iso = new Date().toISOString()) {
  const fitting = new Date(iso).getFullYear() - born;
  if (!born || age == null || Math.abs(fitting - age) <= 1) return null;
  return `Someone born in ${born} is about ${fitting}, not ${age}. Check the age.`;
}

/** The age today of someone who was `age` on that date. */
export const ageSince = (age, iso) =>
  Number((age + (Date.now() - Date.parse(iso)) / (365.25 * 864e5)).toFixed(1));

export const day = (iso) => new Date(iso).toLocaleDateString(undefined, { day: "numeric", month: "short" });

export const when = (iso) => new Date(iso).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
