// The arms of a new test: a list that grows and shrinks.

import { h, patch } from "../../lib/dom.js";
import * as format from "../../lib/format.js";
import { note, table } from "../../parts/basics.js";
import { armControls, readSplit } from "../../parts/design/settings.js";
import { numberOf, textInput } from "../../parts/form.js";

const MOST_ARMS = 50;
const STRAY_SHARE = 0.01;

/** `weights` are the first arms', and `onChange` runs when one is added or removed. */
export function armList(weights, onChange) {
  const [place, seen] = [h("div"), h("span")];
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

  /** Name the arms as the exposures do. Weights stay, and the largest goes to the commonest. */
  function takeNames(exposures) {
    const counts = usualArms(exposures);
    const listed = counts.map(([name, count]) => `${name} ${format.count(count)}`);
    const words = `Exposures so far: ${listed.join(", ")}.`;
    // What the user has changed since these were taken stays.
    if (counts.length > MOST_ARMS || words === seen.textContent) return;
    const isNamed = (arm, name) => folded(arm.input.value) === folded(name);
    const [kept, spare] = [true, false].map((wanted) =>
      arms.filter((arm) => counts.some(([name]) => isNamed(arm, name)) === wanted),
    );
    spare.sort((a, b) => numberOf(b.weight) - numberOf(a.weight));
    for (const [name] of counts.filter(([name]) => !kept.some((arm) => isNamed(arm, name)))) {
      const arm = spare.shift() ?? make("", false, numberOf(arms.at(-1).weight));
      [arm.input.value, arm.isControl.checked] = [name, false];
      kept.push(arm);
    }
    patch(seen, words);
    show(kept.length > 1 ? kept : [...kept, ...spare]);
  }

  const usualName = (place) => (weights.length > 2 ? `treatment_${place}` : "treatment");
  show(weights.map((share, place) => make(place ? usualName(place) : "control", !place, share)));
  return {
    takeNames,
    /** Those above 0, with control's first. */
    weights: () =>
      arms
        .toSorted((a, b) => b.isControl.checked - a.isControl.checked)
        .map((arm) => numberOf(arm.weight))
        .filter((weight) => weight > 0),
    read: () => readSplit(arms.map((arm) => ({ ...arm, name: arm.input.value.trim() }))),
    element: h(
      "div",
      { class: "stack tight" },
      place,
      note("The weights are the split that you will run, such as 9 and 1. ", seen),
      h("div", {}, h("button", { type: "button", onclick: add }, "Add an arm")),
    ),
  };
}

function folded(name) {
  return name.trim().toLowerCase();
}

/** Each arm with its exposures, commonest first, without other spellings and stray values. */
function usualArms(exposures) {
  const sorted = Object.entries(exposures).sort(([, a], [, b]) => b - a);
  const merged = [...Map.groupBy(sorted, ([name]) => folded(name)).values()].map((same) => [
    same[0][0],
    same.reduce((sum, [, count]) => sum + count, 0),
  ]);
  return merged.filter(([, count], place) => place < 2 || count >= STRAY_SHARE * merged[0][1]);
}
