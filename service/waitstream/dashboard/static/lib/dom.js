// Making and updating elements. Strings only ever become text nodes or attribute values.

const SVG_TAGS = new Set(["svg", "line", "circle", "path", "text"]);

/** An element. Null and false children keep their place, so that `patch` matches the rest. */
export function h(tag, attributes = {}, ...children) {
  const element = SVG_TAGS.has(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element[name] = value;
    else if (value != null && value !== false)
      element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...nodes(children));
  return element;
}

/** Make `parent` show `children`, changing only what differs, so focus, selection and scroll stay. */
export function patch(parent, ...children) {
  merge(parent, nodes(children));
}

/** Say something to a screen reader. */
export function announce(text) {
  patch(document.querySelector("#announcer"), text);
}

function nodes(children) {
  return children.flat(Infinity).map((child) => (child instanceof Node ? child : textOf(child)));
}

function textOf(value) {
  return new Text(value == null || value === false ? "" : value);
}

function merge(parent, wanted) {
  const keys = new Set(wanted.map(keyOf));
  for (const old of [...parent.childNodes]) {
    if (keyOf(old) && !keys.has(keyOf(old))) old.remove();
  }
  wanted.forEach((fresh, place) => {
    const old = parent.childNodes[place];
    if (!old) parent.append(fresh);
    else if (old.nodeName === fresh.nodeName && keyOf(old) === keyOf(fresh)) update(old, fresh);
    else if (keyOf(old)) old.before(fresh);
    else old.replaceWith(fresh);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

function keyOf(node) {
  return node.dataset?.key;
}

function update(old, fresh) {
  if (old instanceof Text) {
    if (old.data !== fresh.data) old.data = fresh.data;
    return;
  }
  for (const name of old.getAttributeNames()) {
    // Whether a <details> is open is the reader's choice.
    if (name !== "open" && !fresh.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  old.onclick = fresh.onclick;
  merge(old, [...fresh.childNodes]);
}
