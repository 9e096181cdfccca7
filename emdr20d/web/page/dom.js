// Changing the page. A node is replaced only if its text has changed, so a selection outlasts a poll.
// Whatever the daemon sends goes into the page as text, never as markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, className, ...children) {
  const node = Object.assign(document.createElement(tag), { className });
  node.append(...children.filter((child) => child !== ""));
  return node;
}

// A node with a key is kept when a part of its content changes.
export function keyed(key, node) {
  node.dataset.key = key;
  return node;
}

export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

const identity = (node) => node.dataset?.key ?? node.outerHTML ?? `text ${node.data}`;

export function setChildren(parent, children) {
  const spare = new Map();
  for (const node of parent.childNodes) {
    const id = identity(node);
    spare.set(id, [...(spare.get(id) ?? []), node]);
  }
  const wanted = children.map((child) => {
    const old = spare.get(identity(child))?.shift();
    if (old?.dataset?.key !== undefined) {
      old.className = child.className;
      setChildren(old, [...child.childNodes]);
    }
    return old ?? child;
  });
  for (const node of [...spare.values()].flat()) node.remove();
  let next = parent.firstChild;
  for (const node of wanted) {
    if (node === next) next = next.nextSibling;
    else parent.insertBefore(node, next);
  }
}
