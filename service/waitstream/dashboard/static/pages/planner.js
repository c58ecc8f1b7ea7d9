// How long a test will take.

import { post, queryOf } from "../lib/api.js";
import { h, patch } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { warningList } from "../parts/analysis.js";
import { card, code, disclosure, figures, heading, note } from "../parts/basics.js";
import {
  alphaField,
  durationInput,
  fault,
  field,
  fields,
  form,
  numberInput,
  numberOf,
  offer,
  select,
  textOf,
} from "../parts/form.js";

export function showPlanner(view, { keep }) {
  view.append(
    heading("Planner", "How long will a test take to find the change that you care about?"),
    ...keep(planner),
  );
}

/** The questions, and the place of their answer. */
function planner() {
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
  const share = numberInput(50, { required: true, min: 0.01, max: 99.99 });
  const comparisons = numberInput(1, { name: "comparisons", required: true, min: 1, step: 1 });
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
    const request = {
      ...baseline,
      lift: change,
      daily_traffic: numberOf(traffic),
      treatment_share: numberOf(share, 100),
      comparisons: numberOf(comparisons),
      power: numberOf(power, 100),
      wait: textOf(wait),
      alpha: alphaValue(),
      alternative: sides.value === "two" ? "two_sided" : change > 0 ? "greater" : "less",
    };
    const asked = edits;
    const planned = await post("plans", request);
    if (asked === edits) patch(answer, planCard(planned));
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
      field("Units a day", traffic, "Optional. Both arms together."),
    ),
    disclosure(
      "Split, power, α and comparisons",
      fields(
        field("Treatment's share (%)", share),
        field("Power (%)", power, "The chance of finding the change by the deadline."),
        field("Wait for an outcome", wait, "Such as 7d. It adds to the days."),
        alpha,
        field(
          "Comparisons",
          comparisons,
          "Treatment arms × goals and guardrails. Each raises the bar.",
        ),
        field("Sides", sides),
      ),
    ),
  );
  outcome.onchange = showOutcome;
  showOutcome();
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

function planCard(plan) {
  const { n, days, mean_n, config, date, duration } = plan.with_deadline;
  const size = days == null ? format.counted(n, "observation") : format.counted(days, "day");
  const figure = (name, length) => [
    name,
    format.count(length.n),
    `observations${length.days == null ? "" : `, ${format.counted(length.days, "day")}`}`,
  ];
  return h(
    "section",
    { class: "card verdict stack decided", "aria-label": "Plan" },
    h("p", { class: "headline" }, `Allow ${size}.`),
    h("p", { class: "muted" }, plan.summary),
    warningList(plan.warnings),
    h("div", {}, h("a", { class: "button primary", href: startAddress(plan) }, "Start this test")),
    figures([
      figure("Deadline", plan.with_deadline),
      ...(date ? [["As a date, from today", date, `or the duration ${duration}`]] : []),
      figure("On average it ends at", { n: Math.round(mean_n) }),
      figure("With no deadline, 80% decide by", plan.p80),
      figure("Fixed-horizon test, one look", plan.fixed_horizon),
    ]),
    disclosure(
      "The configuration for this plan",
      note("Send it as the body of ", h("code", {}, "PUT /v1/streams/{id}"), "."),
      code(JSON.stringify(config, null, 2)),
    ),
  );
}

function startAddress({ request, effect, with_deadline }) {
  const percent = (share) => Number((100 * share).toPrecision(12));
  const flag = (isSet) => (isSet ? "" : null);
  return `#/new?${queryOf({
    n: with_deadline.n,
    share: percent(request.treatment_share),
    alpha: percent(request.alpha),
    comparisons: request.comparisons,
    one_sided: flag(request.alternative !== "two_sided"),
    lower: flag(effect < 0),
    amount: flag(request.sd != null),
  })}`;
}
