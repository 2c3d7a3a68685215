// Calls to the gateway. A refusal becomes an Error with the gateway's own explanation.

export const API = "/_srmgw/api";
// No page of another site can send this header, so the gateway asks for it with every change.
const OWN_PAGE = { "X-Srmgw-Page": "1" };

export const urlOf = (path) => path.split("/").map(encodeURIComponent).join("/");

function refusal(status, text) {
  let detail = status ? `the gateway answered ${status}` : "the gateway cannot be reached";
  try {
    detail = JSON.parse(text).detail ?? detail;
  } catch {
    // Not the gateway's own answer.
  }
  if (status === 401) dispatchEvent(new Event("signed-out"));
  return Object.assign(new Error(detail), { status });
}

export async function call(method, url, body, headers = {}) {
  const options = { method, headers: { ...OWN_PAGE, ...headers } };
  if (body) {
    options.body = JSON.stringify(body);
    options.headers["Content-Type"] = "application/json";
  }
  const response = await fetch(url, options).catch(() => Promise.reject(refusal(0, "")));
  const text = await response.text();
  if (!response.ok) throw refusal(response.status, text);
  return text ? JSON.parse(text) : null;
}

export function get(path, query = {}) {
  const given = Object.entries(query).filter(([, value]) => value !== "");
  return call("GET", `${API}/${path}?${new URLSearchParams(given)}`);
}

// With XMLHttpRequest, since fetch does not tell how far an upload is.
export function upload(path, file, onprogress, signal) {
  return new Promise((resolve, reject) => {
    const request = new XMLHttpRequest();
    request.open("PUT", urlOf(path));
    const headers = { ...OWN_PAGE, ...(file.replaces ? {} : { "If-None-Match": "*" }) };
    for (const [name, value] of Object.entries(headers)) request.setRequestHeader(name, value);
    request.upload.onprogress = (event) => onprogress(event.loaded);
    request.onloadend = () => {
      if (request.status === 201 || request.status === 204) resolve();
      else reject(refusal(request.status, request.responseText));
    };
    signal.addEventListener("abort", () => request.abort());
    request.send(file.content);
  });
}
