// Requests to the review's routes.

const token = document.querySelector("meta[name=csrf-token]");

export const ROOT = `${document.body.dataset.root}/review`;

export function ask(address, body) {
  return fetch(address, {
    method: body ? "POST" : "GET",
    headers: { "X-CSRF-Token": token.content, ...(body && { "Content-Type": "application/json" }) },
    body: body && JSON.stringify(body),
  });
}

// An answer's JSON, with its status. What a proxy says in our place counts as an error.
export async function told(response) {
  const answer = await response.json().catch(() => ({ error: `the server answered ${response.status}` }));
  token.content = answer.csrf_token ?? token.content;
  return { ...answer, status: response.status };
}

export function sentence(text) {
  const first = /^\w+[:_]/.test(text) && !text.startsWith("not") ? text[0] : text[0].toUpperCase();
  return `${first}${text.slice(1)}${/[.?]$/.test(text) ? "" : "."}`;
}
