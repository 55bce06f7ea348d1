// What went wrong, in the server's words.

import type { VNode } from "preact";
import type { ApiError } from "../api";

export function Notice({ error }: { error?: ApiError }): VNode | null {
  if (!error) return null;
  return (
    <p role="alert" class={error.code === "CANCELLED" ? "notice" : "notice bad"}>
      {error.message}
      {error.code === "PERMISSION_DENIED" && " — choose Token, above, to give another."}
    </p>
  );
}
