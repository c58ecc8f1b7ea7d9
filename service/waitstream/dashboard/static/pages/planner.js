// How long a test will take.

import { queryOf, workOut } from "../lib/api.js";
import { h, patch } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { card, disclosure, figures, heading, warningList } from "../parts/basics.js";
import { inAllArms, ofArms } from "../parts/design/plan.js";
import {
  alphaField,
  countInput,
  durationInput,
  durationOf,
  fault,
  field,
  fields,
  form,
  numberInput,
  numberOf,
  offer,
  select,
} from "../parts/form.js";

export function showPlanner(view, { query, keep }) {
  view.append(
    heading("Planner", "How long will a test take to find the change that you care about?"),
    ...keep(() => planner(query)),
  );
}

/** The questions, and the place of their answer. The address keeps those of the latest plan. */
function planner(query) {
  const outcome = select([
    ["rate", "A rate, such as conversion"],
    ["mean", "A mean, such as revenue"],
  ]);
  const rate = numberInput(10, { name: "baseline", required: true, min: 1e-7, max: 99.9999 });
  const [mean, sd] = [
    numberInput("", { name: "baseline", required: true }),
    numberInput("", { name: "sd", required: true, min: 0 }),
  ];
  const lift = numberInput(5, { name: "lift", required: true });
  const traffic = numberInput("", { name: "daily_traffic", min: 0 });
  const power = numberInput(80, { name: "power", required: true, min: 10, max: 99 });
  const wait = durationInput("", { name: "wait" });
  const share = numberInput("", { min: 0.01, max: 99.99, placeholder: "An even split" });
  const arms = countInput(2, { required: true, min: 2, max: 50 });
  const metrics = countInput(1, { name: "comparisons", required: true });
  const sides = select([
    ["two", "Two-sided"],
    ["one", "One-sided"],
  ]);
  const [alpha, alphaValue] = alphaField();
  const answer = h("div", { "aria-live": "polite" });
  let edits = 0;

  function showOutcome() {
    for (const input of [rate, mean, sd])
      offer(input, (input === rate) === (outcome.value === "rate"));
  }

  async function plan() {
    const change = numberOf(lift, 100);
    const baseline =
      outcome.value === "rate"
        ? { baseline: numberOf(rate, 100) }
        : { baseline: numberOf(mean), sd: numberOf(sd) };
    checkChange(baseline, change);
    const [others, control] = [numberOf(arms) - 1, numberOf(share)];
    const rest = control ? Number(((100 - control) / others).toPrecision(6)) : 1;
    const weights = [control ?? 1, ...Array(others).fill(rest)];
    const request = {
      ...baseline,
      lift: change,
      ...ofArms(weights, numberOf(metrics), numberOf(traffic)),
      power: numberOf(power, 100),
      wait: durationOf(wait),
      alpha: alphaValue(),
      alternative: sides.value === "two" ? "two_sided" : change > 0 ? "greater" : "less",
    };
    const asked = edits;
    const planned = await workOut("plans", request);
    if (asked !== edits) return;
    patch(answer, planCard(planned, weights));
    if (!answer.isConnected) return;
    const typed = Object.entries(kept).map(([name, { value }]) => [name, value || null]);
    history.replaceState(history.state, "", `#/planner?${queryOf(Object.fromEntries(typed))}`);
    answer.scrollIntoView({ block: "nearest" });
  }

  const questions = form(
    ["Plan", "Planning…", "No plan for these figures"],
    plan,
    fields(
      field("Outcome", outcome),
      field("Baseline rate (%)", rate, "Control's rate today."),
      field("Baseline mean", mean, "Control's mean today."),
      field("Standard deviation", sd, "Of one unit's outcome."),
      field("Relative change to find (%)", lift, "5 takes a rate of 10% to 10.5%."),
      field("Units a day", traffic, "Optional. All arms together."),
      field("Arms", arms, "With control."),
      field("Goals and guardrails", metrics, "Each raises the bar."),
    ),
    disclosure(
      "Split, power and α",
      fields(
        field("Control's share (%)", share),
        field("Power (%)", power, "The chance of finding the change by the deadline."),
        field("Wait for an outcome", wait, "Such as 7 days. It adds to the days."),
        alpha,
        field("Sides", sides),
      ),
    ),
  );
  const kept = { outcome, rate, mean, sd, lift, traffic, arms, metrics, share, power, wait, sides };
  kept.alpha = alpha.querySelector("input");
  for (const [name, control] of Object.entries(kept))
    control.value = query.get(name) ?? control.value;
  outcome.onchange = showOutcome;
  showOutcome();
  if (query.has("lift")) queueMicrotask(() => questions.requestSubmit());
  // A plan for other figures than those in the form would mislead.
  questions.oninput = () => {
    edits += 1;
    patch(answer);
  };
  return [card(null, questions), answer];
}

/** The server would say these in shares, where the form has percentages. */
function checkChange({ baseline, sd }, change) {
  if (baseline === 0) throw fault("A relative change needs a baseline that is not 0.");
  const rate = baseline * (1 + change);
  if (sd == null && (rate < 0 || rate > 1)) {
    const rates = `${format.percent(baseline)} to ${format.percent(rate)}`;
    throw fault(`That change takes the rate from ${rates}, but a rate is from 0% to 100%.`);
  }
}

function planCard(plan, weights) {
  const { n, days, mean_n, date } = plan.with_deadline;
  const units = (size) => format.count(inAllArms(weights, size));
  const size = days == null ? `${units(n)} units` : format.counted(days, "day");
  const figure = (name, length) => [
    name,
    units(length.n),
    `units in all arms${length.days == null ? "" : `, ${format.counted(length.days, "day")}`}`,
  ];
  const start = h(
    "a",
    { class: "button primary", href: startAddress(plan, weights) },
    "Start this test",
  );
  return h(
    "section",
    { class: "card verdict stack decided", "aria-label": "Plan" },
    h("p", { class: "headline" }, `Allow ${size}.`),
    h(
      "p",
      { class: "muted" },
      weights.length > 2 && "For each arm against control: ",
      plan.summary,
    ),
    warningList(plan.warnings),
    h("div", { class: "row" }, start),
    figures([
      figure("Deadline", plan.with_deadline),
      date && ["As a date, from today", format.date(`${date}T00:00`)],
      figure("On average it ends at", { n: mean_n }),
      figure("With no deadline, 80% decide by", plan.p80),
      figure("Fixed-horizon test, one look", plan.fixed_horizon),
    ]),
  );
}

function startAddress({ request, effect, with_deadline }, weights) {
  const flag = (isSet) => (isSet ? "" : null);
  const query = queryOf({
    n: inAllArms(weights, with_deadline.n),
    date: with_deadline.date,
    alpha: Number((100 * request.alpha).toPrecision(12)),
    metrics: request.comparisons / (weights.length - 1),
    one_sided: flag(request.alternative !== "two_sided"),
    lower: flag(effect < 0),
    amount: flag(request.sd != null),
  });
  for (const weight of weights) query.append("weight", weight);
  return `#/new?${query}`;
}
