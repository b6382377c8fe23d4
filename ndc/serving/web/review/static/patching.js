// Brings an element in line with new HTML, and keeps every node that it can.
// A field that was replaced would lose its focus, and what is typed next would be taken for commands.

const keyOf = (node) => `${node.nodeName} ${node.id} ${JSON.stringify({ ...node.dataset })}`;

export function patch(element, html) {
  patchChildren(element, Object.assign(document.createElement("template"), { innerHTML: html }).content);
}

function patchChildren(parent, model) {
  const old = Map.groupBy(parent.childNodes, keyOf);
  const wanted = [...model.childNodes].map((fresh) => {
    const kept = old.get(keyOf(fresh))?.shift();
    if (kept) patchNode(kept, fresh);
    return kept ?? fresh;
  });
  for (const node of [...old.values()].flat()) node.remove();
  wanted.forEach((node, index) => {
    // Moving a node takes its focus too, so the others make way for that one.
    if (node.contains(document.activeElement))
      while (parent.childNodes[index] !== node) parent.append(parent.childNodes[index]);
    else if (parent.childNodes[index] !== node) parent.insertBefore(node, parent.childNodes[index] ?? null);
  });
}

function patchNode(node, fresh) {
  if (node.nodeType !== Node.ELEMENT_NODE) {
    if (node.data !== fresh.data) node.data = fresh.data;
    return;
  }
  // A list is sent with each key, so it is ahead of the server only while an answer is awaited.
  const isAhead = node.options ? document.body.dataset.waiting !== "0" : node.value !== node.defaultValue;
  const isInHand = node === document.activeElement && isAhead;
  const [held, { value, checked }] = [node.value, fresh];
  for (const name of node.getAttributeNames()) if (!fresh.hasAttribute(name)) node.removeAttribute(name);
  for (const each of fresh.attributes)
    if (node.getAttribute(each.name) !== each.value) node.setAttribute(each.name, each.value);
  patchChildren(node, fresh);
  if (!node.dataset.set) return;
  if (node.type === "checkbox") node.checked = checked;
  else if (node.value !== (isInHand ? held : value)) node.value = isInHand ? held : value;
}
