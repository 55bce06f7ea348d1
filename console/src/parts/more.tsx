// Long lists and texts, which are shown a part at a time so that the page stays quick.

import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { figure } from "../format";

const ITEMS_AT_FIRST = 100;
const CHARACTERS_AT_FIRST = 4000;

function MoreButton({ left, onClick }: { left: number; onClick: () => void }): VNode | null {
  return left > 0 ? (
    <button type="button" class="link" onClick={onClick}>
      … {figure(left)} more
    </button>
  ) : null;
}

export function Some<T>({ items, show }: { items: T[]; show: (item: T) => VNode }): VNode {
  const [shown, setShown] = useState(ITEMS_AT_FIRST);
  return (
    <>
      {items.slice(0, shown).map(show)}
      <MoreButton left={items.length - shown} onClick={() => setShown(shown * 4)} />
    </>
  );
}

export function LongText({ text }: { text: string }): VNode {
  const [shown, setShown] = useState(CHARACTERS_AT_FIRST);
  return (
    <>
      {text.slice(0, shown)}
      <MoreButton left={text.length - shown} onClick={() => setShown(shown * 8)} />
    </>
  );
}
