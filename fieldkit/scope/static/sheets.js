// The one dialogue, in which every choice is a few large buttons.

const dialog = document.getElementById("sheet");
const body = document.getElementById("sheet-body");
const back = document.getElementById("sheet-close");
// A glove may strike twice, and the second must not land on whatever has just appeared.
const GUARD_MS = 600;
let onBack = null;

/** Make an element that holds some text. */
export function element(tag, text = "", properties = {}) {
  return Object.assign(document.createElement(tag), { textContent: text }, properties);
}

/** Make a button that closes the sheet and then acts. */
export function choice(label, act, { hint, ...properties } = {}) {
  const button = element("button", label, properties);
  if (hint) button.append(element("small", hint));
  button.onclick = () => {
    onBack = null;
    dialog.close();
    act();
  };
  return button;
}

/** Make the button that says yes to a risk. It cannot be pressed at once. */
export function guardedChoice(label, act) {
  const button = choice(label, act, { className: "bad whole", disabled: true });
  setTimeout(() => (button.disabled = false), GUARD_MS);
  return button;
}

/** Open the sheet. `name` lets its opener find it again, and `leave` is called if nothing is chosen. */
export function openSheet(title, parts, { name = "", backLabel = "Back", leave = null } = {}) {
  document.getElementById("sheet-title").textContent = title;
  body.replaceChildren(...parts);
  back.textContent = backLabel;
  dialog.dataset.name = name;
  onBack = leave;
  if (!dialog.open) dialog.showModal();
}

export const isOpen = (name) => dialog.open && dialog.dataset.name === name;

function closeSheet() {
  onBack?.();
  onBack = null;
  dialog.close();
}

back.onclick = dialog.oncancel = closeSheet;
