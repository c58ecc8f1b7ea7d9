// The fields that a test's rows have.

const SUMMARY = ["control", "treatment"].flatMap((arm) =>
  ["n", "mean", "variance"].map((total) => `${arm}_${total}`),
);
const BY_KIND = { ab: ["arm", "value"], ab_summary: SUMMARY, black_box: ["t", "fired"] };

/** Those that every row needs, for the configuration of a stream or an experiment. */
export function rowFields({ test, metrics, segments }) {
  const own = test
    ? [...(BY_KIND[test.kind] ?? ["value"]), test.covariate, test.denominator]
    : metrics.flatMap((each) => [each.value ?? each.name, each.covariate, each.denominator]);
  return [...new Set([!test && "arm", ...own, ...Object.keys(segments ?? {})])].filter(Boolean);
}
