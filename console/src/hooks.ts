// State that comes from the server.

import type { RefObject } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import { type ApiError, asError } from "./api";

export interface Fetched<T> {
  value?: T;
  error?: ApiError;
  isBusy: boolean;
}

/** Fetches whenever an input changes, and cancels what that makes stale. The old value stays meanwhile. */
export function useFetched<T>(fetch: (signal: AbortSignal) => Promise<T>, inputs: unknown[]): Fetched<T> {
  const [state, setState] = useState<Fetched<T>>({ isBusy: true });
  useEffect(() => {
    const controller = new AbortController();
    const settle = (settled: Fetched<T>): void => (controller.signal.aborted ? undefined : setState(settled));
    setState((old) => ({ ...old, isBusy: true }));
    fetch(controller.signal).then(
      (value) => settle({ value, isBusy: false }),
      (error) => settle({ error: asError(error), isBusy: false }),
    );
    return () => controller.abort();
  }, inputs);
  return state;
}

export interface Task {
  isBusy: boolean;
  error?: ApiError;
  /** Cancels the work before it. */
  start: (work: (signal: AbortSignal) => Promise<void>) => void;
  cancel: () => void;
}

/** Work that the user starts. */
export function useTask(): Task {
  const [state, setState] = useState<{ isBusy: boolean; error?: ApiError }>({ isBusy: false });
  const current = useRef<AbortController>();
  const cancel = (): void => current.current?.abort();
  useEffect(() => cancel, []);
  const start: Task["start"] = (work) => {
    cancel();
    const own = (current.current = new AbortController());
    const end = (error?: ApiError): void => (current.current === own ? setState({ isBusy: false, error }) : undefined);
    setState({ isBusy: true });
    work(own.signal).then(
      () => end(),
      (error) => end(asError(error)),
    );
  };
  return { ...state, start, cancel };
}

/** A ref for a panel that a choice opens. On a narrow screen it stands below the list, and is scrolled to. */
export function useRevealed(choice: unknown): RefObject<HTMLElement> {
  const panel = useRef<HTMLElement>(null);
  useEffect(() => void panel.current?.firstElementChild?.scrollIntoView({ block: "nearest" }), [choice]);
  return panel;
}

/** A number, and what raises it. */
export function useCounter(): [number, () => void] {
  const [count, setCount] = useState(0);
  return [count, () => setCount((old) => old + 1)];
}
