// Starting a test: who is in it, what will count, and when it will end.

import { ApiError, request } from "../../lib/api.js";
import { card, disclosure, heading } from "../../parts/basics.js";
import { conditionsIn } from "../../parts/design/conditions.js";
import { descriptionControls, testSettings } from "../../parts/design/settings.js";
import {
  field,
  fields,
  form,
  goTo,
  group,
  idFrom,
  nameField,
  textInput,
} from "../../parts/form.js";
import { scopeNotice } from "../../parts/refusal.js";
import { toast } from "../../parts/toast.js";
import { armList } from "./arms.js";
import { endingControls } from "./ending.js";
import { feedControls } from "./feed.js";
import { metricList } from "./metrics.js";

export function showNew(view, { query, signal, keep }) {
  view.append(
    heading("New test", "Say what will count before you see a result."),
    scopeNotice("write", "Starting a test", signal),
    keep(() => card(null, testForm(planIn(query)))),
  );
}

/** What the planner's link says. `n` counts the units in all arms. */
function planIn(query) {
  const number = (name) => Number(query.get(name)) || undefined;
  const weights = query.getAll("weight").map(Number);
  return {
    n: number("n"),
    date: query.get("date"),
    alpha: number("alpha"),
    metrics: number("metrics") ?? 1,
    weights: weights.length > 1 ? weights : [1, 1],
    goal: { oneSided: query.has("one_sided"), lower: query.has("lower") },
    isAmount: query.has("amount"),
  };
}

function testForm(plan) {
  const description = descriptionControls();
  const [nameBox, name] = nameField("Short name");
  const segments = textInput("", { name: "segments" });
  const settings = testSettings(plan.alpha);
  const arms = armList(plan.weights, refresh);
  const feed = feedControls(arms.takeNames, refresh);
  const metrics = metricList(feed, plan, refresh);
  const ending = endingControls(plan, { feed, arms, metrics, settings });

  function refresh() {
    // Once the user has typed a name, the default no longer shows.
    name.defaultValue = idFrom(description.title.value.toLowerCase());
    feed.refresh(metrics.events());
    metrics.refresh(arms.weights().length);
    ending.refresh();
  }

  function read() {
    const chosen = metrics.read();
    return {
      ...description.read(),
      ...arms.read(),
      ...settings.read(),
      ...feed.read(chosen.fields, metrics.events()),
      metrics: chosen.metrics,
      deadline: ending.read(),
      segments: conditionsIn(segments.value),
    };
  }

  async function create() {
    const [id, path] = [name.value, `experiments/${name.value}`];
    const answer = await request(path, { method: "PUT", json: read() }).catch((error) => {
      const taken = new ApiError(409, { detail: "That name is in use. Choose another." });
      throw error.code === "conflict" ? taken : error;
    });
    if (answer.status !== 201)
      toast("decided", `${id} was there already, with this configuration.`);
    goTo(path, element, `${id} has started.`);
  }

  const [title, ...about] = description.fields;
  const segmentHint = "Such as “platform: mobile, desktop”. Each must be fixed before assignment.";
  const element = form(
    ["Start the test", "Starting…", "The test was not started"],
    create,
    fields(title, nameBox, about),
    group("Who is in it?", fields(feed.fields), feed.ownColumns, arms.element),
    metrics.element,
    feed.otherColumns,
    ending.element,
    disclosure(
      "More options",
      fields(field("Segments", segments, segmentHint), settings.fields, feed.more),
    ),
  );
  element.classList.add("steps");
  element.addEventListener("input", refresh);
  refresh();
  return element;
}
