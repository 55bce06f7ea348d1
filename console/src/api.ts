// Calling the server's JSON API.

import type { Loaded, QueryError } from "./messages";

export class ApiError extends Error {
  constructor(
    readonly code: string,
    message: string,
    readonly query?: QueryError,
  ) {
    super(message);
  }
}

export function cutOff(): ApiError {
  return new ApiError(
    "UNAVAILABLE",
    "The server does not answer. Check that it runs and can be reached, and try again.",
  );
}

export function asError(thrown: unknown): ApiError {
  return thrown instanceof ApiError ? thrown : new ApiError("INTERNAL", String(thrown));
}

/** It lasts as long as the tab. */
export function setToken(token: string): void {
  sessionStorage.setItem("token", token);
}

export function hasToken(): boolean {
  return Boolean(sessionStorage.getItem("token"));
}

function credentials(): Record<string, string> {
  return hasToken() ? { authorization: `Bearer ${sessionStorage.getItem("token")}` } : {};
}

function message<T>(line: string): T {
  let parsed: T & { error?: { code: string; message: string; query?: QueryError } };
  try {
    parsed = JSON.parse(line);
  } catch {
    // A proxy has answered, or the line was cut.
    throw cutOff();
  }
  if (!parsed.error) return parsed;
  if (parsed.error.code === "UNAUTHENTICATED") dispatchEvent(new Event("token-wanted"));
  throw new ApiError(parsed.error.code, parsed.error.message, parsed.error.query);
}

/** Leaving the loop, or the signal, cancels the call. */
export async function* stream<T>(method: string, request: object, signal?: AbortSignal): AsyncGenerator<T> {
  const lost = (): never => {
    throw signal?.aborted ? new ApiError("CANCELLED", "Cancelled.") : cutOff();
  };
  const leaving = new AbortController();
  const either = AbortSignal.any(signal ? [signal, leaving.signal] : [leaving.signal]);
  const options = { method: "POST", headers: credentials(), body: JSON.stringify(request), signal: either };
  const response = await fetch(`api/v1/${method}`, options).catch(lost);
  const reader = response.body?.pipeThrough(new TextDecoderStream()).getReader() ?? lost();
  try {
    let rest = "";
    for (let piece; !(piece = await reader.read().catch(lost)).done;) {
      const lines = piece.value.split("\n");
      lines[0] = rest + lines[0];
      rest = lines.pop() ?? "";
      for (const line of lines) yield message<T>(line);
    }
    if (rest || !response.ok) lost();
  } finally {
    leaving.abort();
  }
}

export async function call<T>(method: string, request: object = {}, signal?: AbortSignal): Promise<T> {
  let last: T | undefined;
  for await (const response of stream<T>(method, request, signal)) last = response;
  if (!last) throw cutOff();
  return last;
}

/** `fetch` does not tell how much it has sent. */
export async function load(
  file: Blob,
  options: Record<string, string>,
  onSent: (share: number) => void,
): Promise<Loaded> {
  const request = new XMLHttpRequest();
  request.open("POST", `api/v1/Load?${new URLSearchParams(options)}`);
  for (const [name, value] of Object.entries(credentials())) request.setRequestHeader(name, value);
  request.upload.onprogress = (event) => onSent(event.loaded / (event.total || 1));
  await new Promise((resolve) => {
    request.onloadend = resolve;
    request.send(file);
  });
  return message<Loaded>(request.responseText);
}
