// The HTTP API.

export class ApiError extends Error {
  constructor(status, message) {
    super(message);
    this.status = status; // 0 when the station cannot be reached
  }
}

export function withQuery(path, query = {}) {
  const text = String(new URLSearchParams(Object.entries(query).filter(([, value]) => value != null)));
  return text ? `${path}?${text}` : path;
}

async function request(method, path, options = {}) {
  const response = await fetch(`api/${path}`, { method, ...options }).catch(() => {
    throw new ApiError(0, "The station cannot be reached.");
  });
  const body = await response.json().catch(() => null);
  if (!response.ok) throw new ApiError(response.status, body?.detail ?? response.statusText);
  return body;
}

export const get = (path, query) => request("GET", withQuery(path, query));
export const remove = (path) => request("DELETE", path);
export const post = (path, body = {}, query = {}) =>
  request("POST", withQuery(path, query), {
    body: JSON.stringify(body),
    headers: { "Content-Type": "application/json" },
  });

/** Sends a file, and tells `onprogress` the bytes that have gone, which `fetch` cannot. */
export const put = (path, file, onprogress) =>
  new Promise((resolve, reject) => {
    const request = Object.assign(new XMLHttpRequest(), { responseType: "json" });
    request.upload.onprogress = ({ loaded }) => onprogress(loaded);
    request.onerror = () => reject(new ApiError(0, "The station cannot be reached."));
    request.onload = () => {
      const { status, statusText, response } = request;
      return status < 400 ? resolve(response) : reject(new ApiError(status, response?.detail ?? statusText));
    };
    request.open("PUT", `api/${path}`);
    request.send(file);
  });

export async function getAll(path, query) {
  const items = [];
  let after = null;
  do {
    const page = await get(path, { ...query, after, limit: 1000 });
    items.push(...page.items);
    after = page.next;
  } while (after !== null);
  return items;
}

/** The same calls, for the routes of one recording. */
export function recordingApi(device, recording) {
  const base = `devices/${encodeURIComponent(device)}`;
  return {
    get: (path, query) => get(`${base}/${path}`, { recording, ...query }),
    getAll: (path, query) => getAll(`${base}/${path}`, { recording, ...query }),
    post: (path, body, query) => post(`${base}/${path}`, body, { recording, ...query }),
    url: (path, query) => withQuery(`api/${base}/${path}`, { recording, ...query }),
  };
}
