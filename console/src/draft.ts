// The query that is being written: as a request, in a link, and in the history.

import type { QueryRequest } from "./messages";
import { variablesOf } from "./variables";

export interface Draft {
  text: string;
  /** Lines of `name = value`. */
  variables: string;
}

const HISTORY_ENTRIES = 50;

/** Throws if the variables have a mistake. */
export function requestOf(collection: string, draft: Draft): QueryRequest {
  return { collection, text: draft.text, variables: variablesOf(draft.variables) };
}

/** All of it stands after the `#`, so it reaches no server's log. */
export function linkTo(collection: string, draft: Draft): string {
  return `#query?${new URLSearchParams({ collection, ...draft })}`;
}

export function currentPlace(): { view: string; collection: string | null; draft?: Draft } {
  const [view = "", rest] = location.hash.slice(1).split("?");
  const parameters = new URLSearchParams(rest);
  const [text, variables] = [parameters.get("text"), parameters.get("variables") ?? ""];
  return { view, collection: parameters.get("collection"), draft: text === null ? undefined : { text, variables } };
}

/** The latest first. */
export function pastDrafts(): Draft[] {
  try {
    return JSON.parse(localStorage.getItem("history") ?? "[]");
  } catch {
    return [];
  }
}

export function remember(draft: Draft): void {
  const others = pastDrafts().filter((past) => past.text !== draft.text || past.variables !== draft.variables);
  try {
    localStorage.setItem("history", JSON.stringify([draft, ...others].slice(0, HISTORY_ENTRIES)));
  } catch {
    // The browser's storage is full, which must not keep the query from running.
  }
}
