// The arms of a new test: a list that grows and shrinks.

import { h } from "../../lib/dom.js";
import { note, table } from "../../parts/basics.js";
import { armControls, readSplit } from "../../parts/design/settings.js";
import { group, numberOf, textInput } from "../../parts/form.js";

/** `allocation` is the first arms' weights, and `onChange` runs when one is added or removed. */
export function armList(allocation, onChange) {
  const place = h("div");
  let arms = [];
  let made = 0;

  function make(name, isControl, share) {
    const label = `arm ${++made}`;
    const input = textInput(name, { required: true, "aria-label": `Name of ${label}` });
    const onclick = () => show(arms.filter((each) => each !== arm));
    const remove = h("button", { type: "button", onclick, "aria-label": `Remove ${label}` }, "✕");
    const arm = { input, remove, ...armControls(label, isControl, share) };
    return arm;
  }

  function show(latest) {
    arms = latest;
    for (const { remove } of arms) remove.hidden = arms.length <= 2;
    const rows = arms.map((arm) => [arm.input, arm.isControl, arm.weight, arm.remove]);
    place.replaceChildren(table("Arms", ["Arm", "Control", "Weight", ""], rows));
    if (place.isConnected) onChange();
  }

  function add() {
    show([...arms, make("", false, numberOf(arms.at(-1).weight))]);
    arms.at(-1).input.focus();
  }

  function fill(weights) {
    made = 0;
    show(Object.entries(weights).map(([name, share]) => make(name, name === "control", share)));
  }

  fill(allocation);
  return {
    fill,
    weights: () => arms.map((arm) => numberOf(arm.weight) ?? 0),
    controlWeight: () => numberOf((arms.find((arm) => arm.isControl.checked) ?? arms[0]).weight),
    read: () => readSplit(arms.map((arm) => ({ ...arm, name: arm.input.value.trim() }))),
    element: group(
      "Arms",
      place,
      note("The weights are the split that you will run, such as 9 and 1."),
      h("div", {}, h("button", { type: "button", onclick: add }, "Add an arm")),
    ),
  };
}
