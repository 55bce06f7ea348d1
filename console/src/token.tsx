// Asking for the token that the server wants.

import type { VNode } from "preact";
import { useLayoutEffect, useRef } from "preact/hooks";
import { hasToken, setToken } from "./api";

export function TokenDialog({
  isRefused,
  onClose,
}: {
  isRefused: boolean;
  onClose: (isGiven: boolean) => void;
}): VNode {
  const [dialog, input] = [useRef<HTMLDialogElement>(null), useRef<HTMLInputElement>(null)];
  useLayoutEffect(() => dialog.current?.showModal(), []);
  const submit = (event: Event): void => {
    event.preventDefault();
    setToken(input.current?.value.trim() ?? "");
    onClose(true);
  };
  const reason = !isRefused
    ? "Give a token, or none to forget it."
    : hasToken()
      ? "The server does not know that token."
      : "This server needs a token.";
  return (
    <dialog ref={dialog} aria-label="Token" onClose={() => onClose(false)}>
      <form onSubmit={submit}>
        <h2>{reason}</h2>
        <p class="quiet">It is one of those in the server's --token-file, and is kept until this tab is closed.</p>
        <div class="row">
          <input ref={input} class="wide" type="password" aria-label="Your token" pattern="[ -~]*" autocomplete="off" />
          <button class="main">Use it</button>
        </div>
      </form>
    </dialog>
  );
}
