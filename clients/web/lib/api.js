// The public routes under /v1, and this page's access token.

/** Takes the token out of the address, where onlookers and the history would see it, and keeps it for reloads. */
function takeToken() {
  // A tablet keeps its token from day to day; the one that opens the records goes with its tab.
  const storage = location.pathname === "/display" ? localStorage : sessionStorage;
  const given = [location.hash, location.search]
    .map((part) => new URLSearchParams(part.slice(1)).get("token"))
    .find(Boolean);
  if (given) {
    storage.setItem("token", given);
    history.replaceState(null, "", location.pathname);
  }
  return storage.getItem("token");
}

export const token = takeToken();

// A new link pasted over the old one changes only the fragment, which by itself loads nothing.
addEventListener("hashchange", () => location.hash.startsWith("#token=") && location.reload());

/** An Error with the answer's `status`, and the server's `code` and `parameter` for the problem. */
async function refusal(response) {
  const { detail, code, parameter } = await response.json().catch(() => ({}));
  const message =
    typeof detail === "string" ? detail : `The server answered ${response.status} ${response.statusText}.`;
  return Object.assign(new Error(message), { status: response.status, code, parameter });
}

const NO_ANSWER = "The server does not answer. Check that zserver is still running.";

async function request(method, path, body) {
  /** @type {Record<string, string>} */
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  if (body !== undefined && !(body instanceof Blob)) {
    headers["Content-Type"] = "application/json";
    body = JSON.stringify(body);
  }
  const response = await fetch(`/v1${path}`, { method, headers, body }).catch(() => {
    throw new Error(NO_ANSWER);
  });
  if (!response.ok) throw await refusal(response);
  return response;
}

const json = (method) => async (path, body) => {
  const response = await request(method, path, body);
  return response.status === 204 ? null : response.json();
};

export const api = {
  get: json("GET"),
  post: json("POST"),
  put: json("PUT"),
  patch: json("PATCH"),
  delete: json("DELETE"),
  /** A file, with the `warnings` that the server sent along with it. @param {object} [body] */
  async blob(path, method = "GET", body = undefined) {
    const response = await request(method, path, body);
    return Object.assign(await response.blob(), {
      warnings: JSON.parse(response.headers.get("ZServer-Warnings") ?? "[]"),
    });
  },
  /** Posts a large file, and tells `onProgress` the share that has been sent, which `fetch` cannot. */
  send: (path, file, onProgress) =>
    new Promise((resolve, reject) => {
      const sending = new XMLHttpRequest();
      sending.open("POST", `/v1${path}`);
      if (token) sending.setRequestHeader("Authorization", `Bearer ${token}`);
      sending.upload.onprogress = ({ loaded, total }) => onProgress(loaded / total);
      sending.onerror = () => reject(new Error(NO_ANSWER));
      sending.onload = async () => {
        const response = new Response(sending.response, sending);
        if (response.ok) resolve(response.json());
        else reject(await refusal(response));
      };
      sending.send(file);
    }),
};

/** The route for this person, or without an id for nobody in particular. */
export const forPerson = (path, personId) => (personId ? `${path}?person_id=${personId}` : path);

/** Hands a file to the browser's downloads. A plain link could not carry the token. */
export function save(blob, filename) {
  const link = Object.assign(document.createElement("a"), {
    href: URL.createObjectURL(blob),
    download: filename,
  });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}
