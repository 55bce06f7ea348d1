// The collection that the page works on. Once it is known, only the user changes it: neither a failed request nor a
// collection that has gone may turn loads and queries to another.

import { useLayoutEffect, useState } from "preact/hooks";
import { type ApiError, call } from "./api";
import { useCounter, useFetched } from "./hooks";
import type { Collection } from "./messages";

export const DEFAULT_COLLECTION = "default";

export interface Collections {
  /** The chosen one, which need not exist. */
  collection: string;
  choose: (name: string) => void;
  /** The last listing that succeeded. */
  listed?: Collection[];
  error?: ApiError;
}

function firstChoice(listed: Collection[]): string | null {
  return (listed.find(({ name }) => name === DEFAULT_COLLECTION) ?? listed[0])?.name ?? null;
}

/** A tab keeps its own through a reload, whatever other tabs choose. A new tab takes the latest choice. */
function rememberedChoice(): string | null {
  return sessionStorage.getItem("collection") ?? localStorage.getItem("collection");
}

/** Lists the collections again at each choice, and whenever the revision rises. */
export function useCollections(linked: string | null, revision: number): Collections {
  const [chosen, setChosen] = useState(linked || rememberedChoice());
  const [listed, setListed] = useState<Collection[]>();
  const [choices, countChoice] = useCounter();
  const { value, error } = useFetched(
    (signal) => call<{ collections: Collection[] }>("ListCollections", {}, signal),
    [revision, choices],
  );
  useLayoutEffect(() => void (chosen && sessionStorage.setItem("collection", chosen)), [chosen]);
  useLayoutEffect(() => {
    if (!value) return;
    setListed(value.collections);
    setChosen((old) => old ?? firstChoice(value.collections));
  }, [value]);
  const choose = (name: string): void => {
    setChosen(name);
    countChoice();
    localStorage.setItem("collection", name);
  };
  return { collection: chosen ?? DEFAULT_COLLECTION, choose, listed, error };
}
