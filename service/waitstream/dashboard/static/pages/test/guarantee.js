// What a result's guarantee is, and what it assumes.

import { h } from "../../lib/dom.js";
import { percent } from "../../lib/format.js";

const ASSUMPTIONS = {
  ab: [
    "Units are assigned at random, in the declared split.",
    "Each unit is sent once, after its outcome is final.",
    "The order of the rows does not depend on their arm.",
  ],
  events: [
    "Units are assigned at random, in the declared split.",
    "Whether and when a unit is exposed does not depend on its arm.",
    "Events arrive in time to be counted, in every arm alike.",
  ],
  ab_summary: [
    "Each row holds the totals of all units so far.",
    "Units are independent, and their outcomes are final.",
    "The split is the declared one, and never changes.",
  ],
  gaussian: ["The values are independent and normal, with the declared standard deviation."],
  bernoulli: ["Each value is 0 or 1, with one rate whatever came before."],
  poisson: ["Each value is a Poisson count for its exposure. Events in bursts raise false alarms."],
  bounded: ["Each value is within the declared range, with one mean whatever came before."],
  external: [
    "Each value is the present one of a single e-process or always-valid p-value over all the data so far, never a fresh one for each batch.",
  ],
  black_box: [
    "Under the null, each level's test ever fires with at most that level's probability.",
  ],
};

const CORRECTIONS = {
  fwer: (alpha) => `The chance of any false alarm among all the comparisons is at most ${alpha}`,
  fdr: (alpha) =>
    `The expected share of false alarms among the decided comparisons is at most ${alpha}`,
  none: (alpha) => `Each comparison on its own has at most a ${alpha} chance of a false alarm`,
};

const EFFECTS = {
  exact: ["Exact", "The interval holds at every size, and at all times together."],
  asymptotic: [
    "Asymptotic",
    "The direction and the interval are about means. They can be wrong early on, when one arm has a much longer tail than the other.",
  ],
};

/** `config` is the stream's or the experiment's, and `results` are the tests that it covers. */
export function guarantee(config, results) {
  const { kind } = results[0].test;
  const assumptions = ASSUMPTIONS[config.events ? "events" : kind] ?? [];
  return [
    claims(config, results, kind).map(([name, strength, text]) =>
      h("p", {}, h("strong", {}, `${name}: ${strength.toLowerCase()}. `), text),
    ),
    assumptions.length > 0 && h("h3", {}, "It assumes"),
    h(
      "ul",
      {},
      assumptions.map((text) => h("li", {}, text)),
    ),
  ];
}

function claims(config, results, kind) {
  const strengths = new Set(results.map((result) => result.guarantee.rejection));
  if (strengths.has("suspect")) {
    return [
      [
        "Decision and effect",
        "Suspect",
        "The data contradict what is assumed, so no guarantee holds.",
      ],
    ];
  }
  const alpha = percent(config.alpha);
  const limit =
    CORRECTIONS[config.correction]?.(alpha) ?? `The chance of a false alarm is at most ${alpha}`;
  const bound = `${limit}, however often you look.`;
  const exactly =
    kind === "ab"
      ? " A false alarm is a decision when the treatment changes no unit's outcome."
      : "";
  const decisions = {
    exact: ["Exact", `${bound}${exactly}`],
    asymptotic: [
      "Asymptotic",
      `${bound} That is a large-sample result, and may not hold early on.`,
    ],
    caller: [
      "The sender's",
      `${bound} That holds only if the values sent are valid, which cannot be checked here.`,
    ],
    mixed: ["Exact, but asymptotic for a one-sided metric or a margin", bound],
  };
  const decision = decisions[strengths.size > 1 ? "mixed" : [...strengths][0]];
  const effect = EFFECTS[results[0].guarantee.effect];
  return [decision && ["Decision", ...decision], effect && ["Effect", ...effect]].filter(Boolean);
}
