// The URIs of a collection, and one of its documents.

import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { call, stream } from "../api";
import { counted } from "../format";
import { useFetched, useTask } from "../hooks";
import { Document } from "../parts/document";
import { Notice } from "../parts/notice";
import { Pager } from "../parts/pager";
import type { Workspace } from "../workspace";

const PER_PAGE = 15;
const MOST_URIS = 10_000;

async function list(
  collection: string,
  part: string,
  signal: AbortSignal,
): Promise<{ uris: string[]; isCut: boolean }> {
  const found: string[] = [];
  for await (const { uris } of stream<{ uris: string[] }>("List", { collection }, signal)) {
    for (const uri of uris) if (uri.includes(part)) found.push(uri);
    if (found.length > MOST_URIS) return { uris: found.slice(0, MOST_URIS), isCut: true };
  }
  return { uris: found, isCut: false };
}

export function Documents({ collection, refresh, revision }: Workspace): VNode {
  const [[part, setPart], [wanted, setPage], [uri, setUri], removal] = [
    useState(""),
    useState(0),
    useState<string>(),
    useTask(),
  ];
  const { value, error } = useFetched((signal) => list(collection, part, signal), [part, revision]);
  const { uris = [], isCut = false } = value ?? {};
  const heading = (isCut ? "The first " : "") + counted(uris.length, "document");
  const page = wanted * PER_PAGE < uris.length ? wanted : 0;
  const remove = (): void => {
    if (!confirm(`Delete ${uri}?`)) return;
    removal.start(async () => {
      await call("Delete", { collection, uris: [uri] });
      setUri(undefined);
      refresh();
    });
  };
  const item = (own: string): VNode => (
    <li key={own}>
      <button type="button" class="path" aria-pressed={own === uri} onClick={() => setUri(own)}>
        {own}
      </button>
    </li>
  );
  return (
    <div class="columns">
      <section class="panel" aria-label="Documents">
        <h2>{value ? heading : "Documents"}</h2>
        <input
          type="search"
          aria-label="Part of a URI"
          placeholder="Part of a URI"
          value={part}
          onInput={(event) => setPart(event.currentTarget.value)}
        />
        <Notice error={error ?? removal.error} />
        <ul class="uris">{uris.slice(page * PER_PAGE, (page + 1) * PER_PAGE).map(item)}</ul>
        <Pager page={page} perPage={PER_PAGE} total={uris.length} onTurn={setPage} />
      </section>
      {uri === undefined ? (
        <p class="quiet">Choose a document to see it.</p>
      ) : (
        <Document key={`${revision} ${uri}`} collection={collection} uri={uri}>
          <button type="button" onClick={remove}>
            Delete
          </button>
        </Document>
      )}
    </div>
  );
}
