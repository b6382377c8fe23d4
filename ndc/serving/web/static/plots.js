// Fetches the plots of a page. Each says that it is loading, and tries again if it fails.

const PATIENCE_MS = 120_000;
const FIRST_PAUSE_MS = 2000;
const LONGEST_PAUSE_MS = 30_000;
// The same request would only be refused again.
const HOPELESS = [400, 413];

const loads = new WeakMap();

// Returns the cause that an error page gives. A proxy's own page has none.
export function causeIn(text, status) {
  const page = new DOMParser().parseFromString(text, "text/html");
  return page.getElementById("cause")?.textContent ?? `The server answered with status ${status}.`;
}

class Failure extends Error {
  constructor(text, status) {
    super(causeIn(text, status));
    this.isHopeless = HOPELESS.includes(status);
  }
}

async function fetchOk(address, signal) {
  const response = await fetch(address, { signal });
  if (!response.ok) throw new Failure(await response.text(), response.status);
  return response;
}

async function drawPiece(plot, signal) {
  const text = await (await fetchOk(plot.dataset.src, signal)).text();
  // A proxy's login page is no plot.
  if (!text.includes('class="caption"')) throw new Error();
  signal.throwIfAborted();
  plot.querySelector(".drawn").innerHTML = text;
}

async function drawImage(image, signal, isRepeat) {
  if (isRepeat) image.src = image.getAttribute("src");
  if (isRepeat || !image.complete) {
    await new Promise((resolve, reject) => {
      image.onload = image.onerror = resolve;
      signal.onabort = reject;
    });
  }
  if (image.naturalWidth) return;
  // An image does not tell why it failed.
  await fetchOk(image.currentSrc || image.src, signal);
  throw new Error();
}

async function load(plot, isRepeat = false) {
  loads.get(plot)?.abort();
  const own = new AbortController();
  loads.set(plot, own);
  const progress = plot.querySelector(".progress");
  const image = plot.querySelector("img");
  for (let tries = 0; plot.isConnected && !own.signal.aborted; tries++) {
    try {
      const signal = AbortSignal.any([own.signal, AbortSignal.timeout(PATIENCE_MS)]);
      await (image ? drawImage(image, signal, isRepeat || tries > 0) : drawPiece(plot, signal));
      plot.dataset.state = "drawn";
      progress.textContent = "";
      return;
    } catch (error) {
      if (own.signal.aborted) return;
      const cause = error instanceof Failure ? error.message : "The plot did not arrive.";
      plot.dataset.state = "failed";
      progress.textContent = `✕ ${cause}${error?.isHopeless ? "" : " Trying again."}`;
      if (error?.isHopeless) return;
    }
    const pause_ms = Math.min(FIRST_PAUSE_MS * 2 ** tries, LONGEST_PAUSE_MS);
    await new Promise((resolve) => setTimeout(resolve, pause_ms));
  }
}

// Gives a plot a new address. What is drawn stays until its successor has come.
export function redirect(plot, fresh) {
  if (plot.dataset.src === fresh.dataset.src) return;
  plot.dataset.src = fresh.dataset.src;
  plot.querySelector("source")?.setAttribute("srcset", fresh.querySelector("source").srcset);
  plot.querySelector("img")?.setAttribute("src", fresh.dataset.src);
  load(plot, true);
}

export function loadNewPlots() {
  for (const plot of document.querySelectorAll(".plot")) if (!loads.has(plot)) load(plot);
}
