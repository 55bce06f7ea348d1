// One stored document.

import type { ComponentChildren, VNode } from "preact";
import { stream } from "../api";
import { useFetched, useRevealed } from "../hooks";
import { Notice } from "./notice";
import { Xml } from "./xml";

const MOST_CHARACTERS = 30_000_000;

interface Props {
  collection: string;
  uri: string;
  children?: ComponentChildren;
}

export function Document({ collection, uri, children }: Props): VNode {
  const { value, error } = useFetched(
    async (signal) => {
      let text = "";
      for await (const { xml } of stream<{ xml: string }>("Get", { collection, uri }, signal)) {
        text += xml;
        if (text.length > MOST_CHARACTERS) return { text: undefined };
      }
      return { text };
    },
    [collection, uri],
  );
  return (
    <section class="panel" aria-label="Document" ref={useRevealed(uri)}>
      <div class="row">
        <h2 class="wide">{uri}</h2>
        {children}
      </div>
      <Notice error={error} />
      {value?.text && <Xml text={value.text} levels={4} />}
      {value && !value.text && <p>It is too large to show. Query a part of it, or use tamarack get.</p>}
    </section>
  );
}
