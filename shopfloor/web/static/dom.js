// A small virtual DOM. `h` describes the page, and `patch` changes only the nodes that differ.
// Elements are reused, so they keep the focus and the typed text. Text always becomes a text node,
// so a name from an order cannot inject HTML.

const SVG = "http://www.w3.org/2000/svg";
const drawn = new WeakMap(); // the description from which each node was last drawn

/** Describe an element, as in `h("td.number", { title }, ...children)`. List items need a `key`. */
export function h(selector, props, ...children) {
  const [tag, ...classes] = selector.split(".");
  const { key, ...rest } = props ?? {};
  rest.class = [...classes, rest.class].filter(Boolean).join(" ") || null;
  return { tag, key, props: rest, children };
}

/** Make the children of `parent` match the descriptions. */
export function patch(parent, ...children) {
  const wanted = new Map(flatten(children, ""));
  const kept = new Map();
  for (const node of [...parent.childNodes]) {
    const id = drawn.get(node)?.id;
    if (wanted.has(id)) kept.set(id, node);
    else node.remove();
  }
  let next = parent.firstChild;
  for (const [id, child] of wanted) {
    const node = kept.get(id) ?? create(parent, child);
    if (node === next) next = next.nextSibling;
    else parent.insertBefore(node, next);
    update(node, child, id);
  }
}

function* flatten(children, path) {
  for (const [index, child] of children.entries()) {
    if (Array.isArray(child)) yield* flatten(child, `${path}${index}.`);
    else if (child?.tag) yield [`${path}${child.tag}:${child.key ?? index}`, child];
    else if (child || child === 0) yield [`${path}${index}`, String(child)];
  }
}

function create(parent, child) {
  if (!child.tag) return document.createTextNode(child);
  const inDrawing = child.tag === "svg" || parent.namespaceURI === SVG;
  return inDrawing ? document.createElementNS(SVG, child.tag) : document.createElement(child.tag);
}

function update(node, child, id) {
  const before = drawn.get(node)?.child;
  if (before === child) return;
  drawn.set(node, { id, child });
  if (!child.tag) {
    node.data = child;
    return;
  }
  const old = before?.props ?? {};
  for (const name of Object.keys({ ...old, ...child.props })) {
    if (old[name] !== child.props[name]) set(node, name, child.props[name]);
  }
  patch(node, ...child.children);
}

function set(node, name, value) {
  if (name.startsWith("on")) node[name] = value;
  else if (name === "style") Object.assign(node.style, value);
  else if (value == null || value === false) node.removeAttribute(name);
  else node.setAttribute(name, value === true && !name.startsWith("aria-") ? "" : value);
}
