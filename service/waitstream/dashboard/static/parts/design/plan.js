// The planner sizes one comparison. These carry that over to a test of several arms.

/** `weights` start with control's. The smallest other arm sets the pace. */
function pairOf([control, ...others]) {
  const pair = control + Math.min(...others);
  return { share: 1 - control / pair, traffic: pair / others.reduce((a, b) => a + b, control) };
}

/** A plan's request for these arms and this many goals and guardrails. `traffic` is of all arms. */
export function ofArms(weights, metrics, traffic) {
  const pair = pairOf(weights);
  return {
    treatment_share: pair.share,
    daily_traffic: traffic && traffic * pair.traffic,
    comparisons: metrics * (weights.length - 1),
  };
}

/** The units of all arms, when one comparison has `n`. */
export function inAllArms(weights, n) {
  return Math.ceil(n / pairOf(weights).traffic - 1e-6);
}
