// Sends the forms that change something as JSON.
// This is no module, since one would run only after a quick typist had sent the form the browser's own way.

document.addEventListener("submit", async (event) => {
  const form = event.target;
  if (form.method !== "post") return;
  event.preventDefault();
  const { ask, sentence, told } = await import("./posting.js");
  const sent = ask(form.action, Object.fromEntries(new FormData(form)));
  const answer = await sent.then(told, () => ({ error: "the server does not answer" }));
  if (!answer.error) location.assign(answer.next ?? form.dataset.next);
  else form.querySelector(".refusal")?.replaceChildren(sentence(answer.error));
});
